"""Limited-memory BFGS: its two-loop recursion, and a solver that keeps its memory between rounds."""

from collections import deque
from collections.abc import Callable, Iterable

from lambda_admm.core.arrays import Floats
from lambda_admm.core.tasks.inner import Subproblem

MEMORY = 8


def two_loop(
    gradient: Floats, pairs: Iterable[tuple[Floats, Floats]], guess: Callable[[Floats], Floats]
) -> Floats:
    """Estimate H⁻¹·gradient from pairs (s, H·s), oldest first, and a guess at multiplying by H⁻¹."""
    # A pair from a nearly flat stretch would ask for an absurd step.
    usable = [(s, y, sy) for s, y in pairs if 0 < (sy := s @ y) < 1e10 * (y @ guess(y))]
    q, weights = gradient.copy(), []
    for s, y, sy in reversed(usable):
        weights.append(s @ q / sy)
        q -= weights[-1] * y
    q = guess(q)
    if usable:
        _, y, sy = usable[-1]
        q *= sy / (y @ guess(y))
    for s, y, sy in usable:
        q += (weights.pop() - y @ q / sy) * s
    return q


class Lbfgs:
    """Minimises a loss plus a diagonal quadratic that changes from round to round."""

    def __init__(self) -> None:
        self._pairs: deque[tuple[Floats, Floats]] = deque(maxlen=MEMORY)  # of the loss alone, so they keep

    def minimise(self, problem: Subproblem) -> Floats:
        x, (value, gradient), quadratic = problem.start, problem.at_start, problem.quadratic
        length = 1.0
        for _ in range(problem.passes):
            if problem.solved(gradient):
                break
            pairs = ((s, y + quadratic * s) for s, y in self._pairs)
            step = -length * two_loop(gradient, pairs, lambda v: v / problem.metric)
            new_value, new_gradient = problem.objective(x + step)
            if new_value <= value + 1e-4 * (gradient @ step):
                self._pairs.append((step, new_gradient - gradient - quadratic * step))
                x, value, gradient, length = x + step, new_value, new_gradient, 1.0
            else:
                length /= 4
        return x
