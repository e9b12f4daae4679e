"""Where predictions go. Each output is given its parts in row order, and is complete only if all came."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lambda_admm.core.tasks.scoring import Format
from lambda_admm.scheduler.model import Model
from lambda_admm.scheduler.scoring.inputs import Input

PART_ROWS = 1 << 18


@dataclass(frozen=True)
class Sink:
    """An output that is open."""

    format: Format | None
    write: Callable[[bytes], object]
    part_rows: int
    notes: tuple[str, ...] = ()


class Output:
    """This one keeps nothing, for when only the metrics are wanted."""

    tabular = False  # whether workers need Arrow to write it
    measured = True  # whether metrics are wanted

    def open(self, model: Model, data: Input) -> AbstractContextManager[Sink]:
        """What cannot be written is refused here, before any worker starts."""
        return nullcontext(Sink(None, len, 4 * PART_ROWS))


class Margins(Output):
    """An array in memory."""

    measured = False
    margins: NDArray[Any]

    @contextmanager
    def open(self, model: Model, data: Input) -> Iterator[Sink]:
        content = bytearray()
        yield Sink(Format(), content.extend, 4 * PART_ROWS)
        self.margins = np.frombuffer(content).reshape(-1, *np.shape(model.intercept))
