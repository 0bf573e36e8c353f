"""SciPy's special functions, without the 12 MB of unrelated modules that their package loads."""

import sys
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec, module_from_spec
from types import ModuleType

__all__ = ["dawsn", "erfcx", "gammainc", "gammaln", "log_ndtr", "ndtr", "ndtri", "ndtri_exp"]

_PACKAGE = "scipy.special"


def _compiled_part() -> ModuleType:
    """An empty stand-in for the package keeps its start-up from running. Failing that, the package itself."""
    if _PACKAGE not in sys.modules and (spec := find_spec(_PACKAGE)):
        sys.modules[_PACKAGE] = module_from_spec(spec)
        try:
            with suppress(ImportError, AttributeError):
                compiled = import_module(f"{_PACKAGE}._ufuncs")
                if all(hasattr(compiled, name) for name in __all__):
                    return compiled
        finally:
            del sys.modules[_PACKAGE]
    return import_module(_PACKAGE)


_functions = _compiled_part()
dawsn, erfcx, gammainc, gammaln, log_ndtr, ndtr, ndtri, ndtri_exp = (
    getattr(_functions, name) for name in __all__
)
