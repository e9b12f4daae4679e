"""The hot loops: a C library where one was built, and its NumPy fallback where not.

`backend` has the loops over data, and `vectors` the scheduler's over parameters. Each is one of two modules
with the same functions. The fallback's docstrings specify them.
"""

from lambda_admm.core.kernel import fallback, fallback_vectors, native, native_vectors

backend = fallback if native.library is None else native
vectors = fallback_vectors if native.library is None else native_vectors
NAME = "numpy" if native.library is None else "native"
