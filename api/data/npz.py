"""NumPy archives: a dense X, or the arrays of scipy.sparse.save_npz, with labels and weights beside them."""

from typing import Any

import numpy as np

from lambda_admm.core.data.blobs import Blob
from lambda_admm.core.data.names import listing
from lambda_admm.core.errors import InputError
from lambda_admm.data.arrays import as_matrix
from lambda_admm.data.files import Scratch
from lambda_admm.data.unpacking import open_zip, unzip

_FEATURES = ("x", "features", "data", "arr_0")
_LABELS = ("y", "labels", "label", "target", "arr_1")
_WEIGHTS = ("sample_weight", "weights", "weight")
_SPARSE = {
    "csr": ("data", "indices", "indptr"),
    "csc": ("data", "indices", "indptr"),
    "coo": ("data", "row", "col"),
}


class Archive:
    """Its arrays are unpacked to scratch files and mapped, so that they need not fit in memory."""

    def __init__(self, blob: Blob, scratch: Scratch) -> None:
        self.name, self._blob, self._scratch = blob.name, blob, scratch
        with open_zip(blob) as archive:
            self._keys = [name.removesuffix(".npy") for name in archive.namelist()]

    def features(self) -> Any:
        if "shape" not in self._keys:
            dense = self._first(_FEATURES)
            if dense is None:
                raise InputError(
                    f"{self.name} holds {listing(self._keys)}, but no X. "
                    "Save it with numpy.savez(path, X=X, y=y)."
                )
            return as_matrix(dense, f"{self.name}: X")
        import scipy.sparse

        layout = self._load("format").astype(str).item() if "format" in self._keys else "csr"
        if layout not in _SPARSE or not set(_SPARSE[layout]) <= set(self._keys):
            raise InputError(f"{self.name} is not a whole CSR, CSC or COO matrix. Save it as X.tocsr().")
        data, first, second = map(self._load, _SPARSE[layout])
        try:
            arrays = (data, (first, second)) if layout == "coo" else (data, first, second)
            matrix = getattr(scipy.sparse, f"{layout}_array")(arrays, shape=tuple(self._load("shape")))
            if layout != "coo":
                matrix.check_format(full_check=True)  # SciPy's own routines trust the indices.
        except (TypeError, ValueError) as error:
            raise InputError(f"{self.name} holds a damaged sparse matrix: {error}.") from error
        return as_matrix(matrix, f"{self.name}: X")

    def labels(self, key: str | None) -> Any:
        """The array of this name or, without one, of a usual name. None if there is no such array."""
        return self._first(_LABELS) if key is None else self._named(key, "--target")

    def weights(self, key: str | None) -> Any:
        return self._first(_WEIGHTS) if key is None else self._named(key, "--weight")

    def _named(self, key: str, flag: str) -> Any:
        if key not in self._keys:
            raise InputError(f"{self.name} has no array {key!r} for {flag}. It holds {listing(self._keys)}.")
        return self._load(key)

    def _first(self, usual: tuple[str, ...]) -> Any:
        return next((self._load(key) for name in usual for key in self._keys if key.lower() == name), None)

    def _load(self, key: str) -> Any:
        member = unzip(self._blob, f"{key}.npy", self._scratch)
        try:
            return np.asarray(np.load(member.path, mmap_mode="c", allow_pickle=False))
        except (EOFError, ValueError) as error:
            raise InputError(
                f"{self.name}: {key} is damaged or holds pickled objects, which are never loaded ({error}). "
                "Save numbers, or text with astype(str)."
            ) from error
