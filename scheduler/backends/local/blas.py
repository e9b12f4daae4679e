"""One BLAS thread for each worker thread. The limit is the whole process's, so fleets share it."""

import threading
from functools import cache
from typing import Any

_lock = threading.Lock()
_limit: Any = None
_holders = 0


@cache
def _controller() -> Any:
    """Kept, because finding the loaded libraries takes longer than a small fit."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def limit_to_one_thread() -> None:
    global _holders, _limit
    with _lock:
        if _holders == 0:
            _limit = _controller().limit(limits=1)
            _give_up_control()
        _holders += 1


def lift_limit() -> None:
    global _holders
    with _lock:
        _holders -= 1
        if _holders == 0:
            _limit.restore_original_limits()
            _give_up_control()


def _give_up_control() -> None:
    """threadpoolctl ignores all threads but the first that set a limit, until that one leaves a context."""
    with _controller().limit(limits=None):
        pass
