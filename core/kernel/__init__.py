"""The loops over the data: a C library where one was built, and its NumPy twin where not.

`backend` is one of two modules with the same functions. The twin's docstrings specify them.
"""

from lambda_admm.core.kernel import fallback as twin
from lambda_admm.core.kernel import native

backend = twin if native.library is None else native
NAME = "numpy" if native.library is None else "native"

coordinate_descent = backend.coordinate_descent
