"""The loops that read tables. `backend` is the C library's, or the NumPy fallback that specifies them."""

from lambda_admm.core.kernel import native, tables_fallback, tables_native

backend = tables_native if hasattr(native.library, "la_follow_quotes") else tables_fallback
