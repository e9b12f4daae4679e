from collections import Counter

import pytest

from lambda_admm.core.errors import InputError, StoppedShort
from lambda_admm.scheduler.backends import cost
from lambda_admm.scheduler.fleet.platform import Usage
from lambda_admm.scheduler.settings.aws import AwsSettings

USAGE = Usage(
    worker_seconds=6000,
    spawns=100,
    bytes_sent=2**32,
    bytes_received=2**30,
)


def test_a_local_run_is_priced_as_lambda_would():
    bill = cost.estimate(USAGE, 512, AwsSettings())
    assert (bill["gb_seconds"], bill["requests"], bill["bytes"]) == (3000, 100, 5 * 2**30)
    assert bill["dollars"] == pytest.approx(0.05 + 0.00002 + 0.09, rel=1e-5)


def test_a_stack_is_priced_by_its_own_function_and_requests():
    requests = Counter({"gateway-call": 1000, "s3-write": 1000})
    platform = cost.BilledPlatform(launcher=None, transport=None, memory_mb=1024, arm=True, requests=requests)
    bill = cost.estimate(USAGE, None, AwsSettings(price=("gb-out=0",)), platform)
    assert bill["dollars_for"] == pytest.approx(
        {"compute": 0.08, "requests": 0.0085, "transfer": 0}, rel=1e-5
    )


def test_budget():
    cost.enforce_budget(USAGE, 512, AwsSettings(max_cost=0.15))
    with pytest.raises(StoppedShort, match=r"\$0\.14.*--max-cost"):
        cost.enforce_budget(USAGE, 512, AwsSettings(max_cost=0.13))


@pytest.mark.parametrize("entry", ["gb-out", "gb-out=-1", "gb-out=nan", "gb-out=free", "coffee=3"])
def test_bad_prices(entry):
    with pytest.raises(InputError, match="NAME=DOLLARS"):
        AwsSettings(price=(entry,))
