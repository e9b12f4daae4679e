"""L-BFGS's latest steps and changes of gradient, and the direction that they give on a face."""

from typing import Self

import numpy as np

from lambda_admm.core import kernel
from lambda_admm.core.arrays import Floats, Ints, Mask
from lambda_admm.core.kernel.storage import Pairs, Values
from lambda_admm.core.objective.penalties import Face
from lambda_admm.scheduler.methods.newton.preconditioner import Inverse

FLAT = (
    1e10  # A pair with this many times less curvature than the preconditioner's would ask for an absurd step.
)


class History:
    """The changes are of the loss alone, so they hold for any penalty.

    The two-loop recursion needs the pairs only through their inner products. Those are kept up to date, so
    a direction takes three passes over the history, and nothing is copied when the face changes.
    """

    def __init__(self, steps: Values, changes: Values, order: list[int]) -> None:
        self._steps, self._changes = steps, changes  # a row for each slot
        self._order = order  # the slots in use, oldest first
        self._products = np.zeros((len(steps), len(steps)))  # s_i·y_j on the face, where i is no newer than j
        self._least = np.zeros(len(steps))  # the s·y below which each pair is of no use
        self._stale, self._seen = list(order), None  # type: tuple[list[int], Pairs | None]

    @classmethod
    def empty(cls, slots: int, size: int, dtype: type[np.floating]) -> Self:
        return cls(np.zeros((slots, size), dtype), np.zeros((slots, size), dtype), [])

    def moved(self, size: int, source: Ints, target: Ints) -> Self:
        """The history on other coordinates: those at `source` go to `target`, and the rest are 0."""
        steps, changes = np.zeros((2, len(self._steps), size), self._steps.dtype)
        for slot in self._order:
            steps[slot, target], changes[slot, target] = (
                self._steps[slot, source],
                self._changes[slot, source],
            )
        return type(self)(steps, changes, list(self._order))

    def remember(self, old: tuple[Floats, Floats], new: tuple[Floats, Floats], shift: Floats) -> None:
        """Add the pair between two points and their gradients. `shift` is added to the step's end."""
        slot = self._order.pop(0) if len(self._order) == len(self._steps) else len(self._order)
        last = slice(len(old[0]) - len(shift), None)
        kernel.vectors.subtract(new[0], old[0], self._steps[slot])
        kernel.vectors.subtract(new[1], old[1], self._changes[slot])
        self._steps[slot, last] = new[0][last] - old[0][last] + shift
        self._order.append(slot)
        self._stale.append(slot)

    def bent(self, face: Face) -> Self:
        """A copy with all of the penalty's curvature in its changes, for one that is not just a ridge."""
        steps, changes = self._steps.astype(float), self._changes.astype(float)
        for slot in self._order:
            changes[slot] += face.bend(steps[slot])
        return type(self)(steps, changes, list(self._order))

    def direction(self, slope: Floats, free: Mask, ridge: Floats | float, inverse: Inverse) -> Floats:
        """−H⁻¹·slope on the free coordinates, where H has this ridge and starts from `inverse`."""
        count, coupled = len(self._order), inverse.coupled
        pairs = Pairs(self._steps[:count], self._changes[:count], ridge, inverse.scales, free)

        def measure(slot: int) -> tuple[Floats, float]:
            along, self._products[:count, slot], square = kernel.vectors.lbfgs_products(pairs, slot, slope)
            self._least[slot] = max(square, self._products[slot, slot]) / FLAT
            return along, square

        self._follow(pairs)
        measured = {slot: measure(slot) for slot in set(self._stale)}
        self._stale = []
        usable = [slot for slot in self._order if self._least[slot] < self._products[slot, slot] < np.inf]
        alpha, amounts, scale = np.zeros(count), np.zeros(count), 1.0
        if usable:
            along, square = measured.get(usable[-1]) or measure(usable[-1])
            products = np.triu(self._products[usable][:, usable])
            undo = np.linalg.inv(products)
            alpha[usable] = undo @ along[usable]
        direction, across = kernel.vectors.lbfgs_backward(pairs, alpha, slope)
        # The kernel knows only the diagonal, so its work on the coupled coordinates is corrected.
        changes = _columns(pairs, coupled)[1]
        sides = np.array(
            [slope[coupled] - alpha @ changes, changes[usable[-1]] if usable else slope[coupled]]
        )
        solved = inverse.solve(sides)
        direction[coupled], corrections = solved[0], solved - inverse.scales[coupled] * sides
        if usable:
            across, square = across + changes @ corrections[0], square + sides[1] @ corrections[1]
            scale = products[-1, -1] / square if square > 0 else 1.0
            amounts[usable] = (products.diagonal() * alpha[usable] - scale * across[usable]) @ undo
        kernel.vectors.lbfgs_forward(pairs, -amounts, -scale, direction)
        return direction

    def _follow(self, pairs: Pairs) -> None:
        """Bring the inner products from the last face to this one."""
        seen, self._seen, count = self._seen, pairs, len(pairs.steps)
        if seen is None or not (seen.ridge is pairs.ridge or np.array_equal(seen.ridge, pairs.ridge)):
            self._stale = list(self._order)
        elif len(changed := np.flatnonzero(seen.free != pairs.free)):
            steps, changes = _columns(pairs, changed)
            self._products[:count, :count] += (steps * np.where(pairs.free[changed], 1, -1)) @ changes.T


def _columns(pairs: Pairs, coordinates: Ints) -> tuple[Floats, Floats]:
    """S and Y on some coordinates."""
    steps = pairs.steps.take(coordinates, axis=1).astype(float)
    ridge = pairs.ridge[coordinates] if isinstance(pairs.ridge, np.ndarray) else pairs.ridge
    return steps, pairs.changes.take(coordinates, axis=1) + ridge * steps
