"""The loops over the data: a C library where one was built, and its NumPy fallback where not.

`backend` is one of two modules with the same functions. The fallback's docstrings specify them.
"""

from lambda_admm.core.kernel import fallback, native

backend = fallback if native.library is None else native
NAME = "numpy" if native.library is None else "native"

coordinate_descent = backend.coordinate_descent
