"""Finds the C library, and declares its functions to ctypes, which releases the GIL around each call."""

import ctypes
import os
import warnings
from ctypes import c_bool, c_double, c_int64, c_void_p
from pathlib import Path

ABI = 3  # la_abi in library.c

_LETTERS = {"p": c_void_p, "n": c_int64, "b": c_bool, "d": c_double}
_SIGNATURES = {  # a letter for each argument, and after a space for the result
    "la_dot": "pnpp",
    "la_add_tdot": "pnbpp",
    "la_sweep": "ppppppppppp d",
    "la_curvature": "pnppp",
    "la_sparse_gram": "ppp",
    "la_scale_rows": "pppnpp",
    "la_scale_sparse_rows": "pppp",
    "la_count_entries": "pp",
    "la_transpose": "ppp",
    "la_multiply": "ppbppnp b",
    "la_take_columns": "ppbppp",
    "la_mark_columns": "pnp",
    "la_rank_columns": "pnpnpbpp",
    "la_mix": "ndpdpp",
    "la_dual_square": "npp d",
    "la_subtract": "nppbp",
    "la_scatter_add": "nppp",
    "la_cholesky_solve": "npp",
    "la_net_value": "pnp d",
    "la_net_face": "pnppppp",
    "la_net_project": "pnppp",
    "la_net_dual_scale": "pnp d",
    "la_net_conjugate": "pnp d",
    "la_net_round_off": "pnpdpp d",
    "la_coordinate_sweeps": "pbpppppn d",
    "la_add_rows": "ppp",
    "la_lbfgs_products": "pnpp",
    "la_lbfgs_backward": "ppppp",
    "la_lbfgs_forward": "ppdp",
    "la_parse_libsvm": "pnnpppp n",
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
    for name, signature in _SIGNATURES.items():
        function, (arguments, _, result) = getattr(library, name), signature.partition(" ")
        function.argtypes, function.restype = [_LETTERS[letter] for letter in arguments], _LETTERS.get(result)
    return library
