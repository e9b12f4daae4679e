"""A user's plain data, as a record that can travel without pickle."""

import json
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from lambda_admm.core.errors import InputError
from lambda_admm.core.record import Record

_SEQUENCES = {"list": list, "tuple": tuple}


class Packed(Record):
    """Numbers, strings, arrays and sparse matrices, in any nest of lists, tuples and dicts.

    The arrays travel as bytes, because the wire refuses the infinities that bounds often hold.
    """

    outline: str  # JSON: a scalar stands for itself, and all else is [kind, …]
    buffers: tuple[NDArray[np.uint8], ...]

    @classmethod
    def of(cls, value: Any, name: str) -> Self:
        """`name` is what an error calls the value."""
        buffers: list[NDArray[np.uint8]] = []

        def outline(item: Any, place: str) -> Any:
            item = item.item() if isinstance(item, np.generic) else item
            if item is None or isinstance(item, bool | int | float | str):
                return item
            if type(item) in _SEQUENCES.values():
                return [type(item).__name__, *(outline(v, f"{place}[{k}]") for k, v in enumerate(item))]
            if isinstance(item, dict):
                return [
                    "dict",
                    *([outline(k, place), outline(v, f"{place}[{k!r}]")] for k, v in item.items()),
                ]
            if type(item) in (np.ndarray, np.memmap) and item.dtype.kind in "biufc":
                buffers.append(np.frombuffer(item.tobytes(), np.uint8))
                return ["array", len(buffers) - 1, item.dtype.str, item.shape]
            if hasattr(item, "tocsr"):
                rows = item.tocsr()
                arrays = outline((rows.data, rows.indices, rows.indptr), place)
                return ["sparse", arrays, item.shape, item.format]
            kind = f"an array of {item.dtype}" if type(item) is np.ndarray else f"a {type(item).__name__}"
            raise InputError(
                f"{place} is {kind}, which cannot be sent to a worker. Use numbers, strings, numeric arrays "
                "and sparse matrices, in plain lists, tuples and dicts."
            )

        return cls(json.dumps(outline(value, name)), tuple(buffers))

    def unpack(self) -> Any:
        """A copy that its receiver may change."""
        return self._build(json.loads(self.outline))

    def _build(self, outline: Any) -> Any:
        match outline:
            case ["array", number, dtype, shape]:
                return np.frombuffer(self.buffers[number], dtype).reshape(shape).copy()
            case ["sparse", arrays, shape, form]:
                from scipy.sparse import csr_array  # Whoever computes with one has bundled SciPy.

                return csr_array(self._build(arrays), shape=tuple(shape)).asformat(form)
            case ["dict", *pairs]:
                return {self._build(key): self._build(value) for key, value in pairs}
            case [kind, *items]:
                return _SEQUENCES[kind](map(self._build, items))
        return outline
