"""Finds the C library, and declares its functions to ctypes, which releases the GIL around each call."""

import ctypes
import os
import warnings
from ctypes import c_bool, c_double, c_int64, c_void_p
from pathlib import Path

ABI = 2  # la_abi in library.c

_RESULTS = {"la_sweep": c_double, "la_parse_libsvm": c_int64}
_LETTERS = {"p": c_void_p, "n": c_int64, "b": c_bool}
_ARGUMENTS = {  # a pointer, a number or a boolean each
    "la_dot": "pnpp",
    "la_add_tdot": "pnbpp",
    "la_sweep": "ppppppppppp",
    "la_curvature": "pnppp",
    "la_sparse_gram": "ppp",
    "la_scale_rows": "ppnppn",
    "la_take_columns": "ppbppp",
    "la_mark_columns": "pnp",
    "la_rank_columns": "pnpnpbpp",
    "la_coordinate_descent": "npppppppn",
    "la_parse_libsvm": "pnnpppp",
    "la_row_steps": "ppnp",
    "la_atomic_add": "npp",
    "la_atomic_replace": "npppp",
}


def load(folder: Path) -> ctypes.CDLL | None:
    """The first library in the folder that suits; None if there is none, or the fallback was asked for."""
    if os.environ.get("LAMBDA_ADMM_KERNEL") == "numpy":
        return None
    problems = []
    for path in sorted(folder.glob("_native*.so")):
        try:
            return _declare(ctypes.CDLL(str(path)))
        except (OSError, ValueError, AttributeError) as error:
            problems.append(f"{path}: {error}")
    if problems:
        warnings.warn(
            f"The C kernel could not be loaded ({'; '.join(problems)}), so the slower NumPy one stands in. "
            "Reinstall lambda-admm, or run `make kernel` in a checkout.",
            RuntimeWarning,
            stacklevel=2,
        )
    return None


def _declare(library: ctypes.CDLL) -> ctypes.CDLL:
    if ctypes.c_int.in_dll(library, "la_abi").value != ABI:
        raise ValueError("it was built from other sources")
    for name, letters in _ARGUMENTS.items():
        function = getattr(library, name)
        function.argtypes, function.restype = [_LETTERS[letter] for letter in letters], _RESULTS.get(name)
    return library
