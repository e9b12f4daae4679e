"""Fixtures that run a test on the NumPy fallback and on each build of the kernel, and a reader of shards."""

import ctypes

import numpy as np
import pytest
import scipy.sparse

from lambda_admm.core import kernel
from lambda_admm.core.kernel import fallback, fallback_vectors, native, native_vectors

INSTRUCTION_SETS = ("baseline", "avx2", "avx512")
needs_native = pytest.mark.skipif(native.library is None, reason="the C kernel is not built, or switched off")


@pytest.fixture(params=["numpy", *(pytest.param(name, marks=needs_native) for name in INSTRUCTION_SETS)])
def backend(request, monkeypatch):
    monkeypatch.setattr(kernel, "backend", fallback if request.param == "numpy" else native)
    monkeypatch.setattr(kernel, "vectors", fallback_vectors if request.param == "numpy" else native_vectors)
    if request.param == "numpy":
        yield fallback
        return
    chosen = ctypes.c_int.in_dll(native.library, "la_instruction_set")
    best, wanted = chosen.value, INSTRUCTION_SETS.index(request.param)
    if wanted > best:
        pytest.skip(f"this processor lacks {request.param}")
    chosen.value = wanted
    yield native
    chosen.value = best


@pytest.fixture(params=["numpy", pytest.param("native", marks=needs_native)])
def parser(request, monkeypatch):
    """The parser has one version for all processors."""
    monkeypatch.setattr(kernel, "backend", fallback if request.param == "numpy" else native)
    return kernel.backend.parse_libsvm


def joined(sources, width):
    """The rows of all the sources, in order, as a SciPy matrix and its labels."""
    shards, parts = [source.load() for source in sources], []
    for shard in shards:
        indptr, indices, values = shard.matrix.csr()
        csr = (values.astype(float), shard.columns[indices], indptr)
        parts.append(scipy.sparse.csr_array(csr, (shard.matrix.rows, width)))
    return scipy.sparse.vstack(parts, format="csr"), np.concatenate([shard.labels for shard in shards])
