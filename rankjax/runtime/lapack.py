"""Hand JAX the LAPACK routines that its CPU programs call."""

import functools
import importlib.machinery
import importlib.util
import os
import sys
from contextlib import suppress

from rankjax.jax_internals import prepare_lapack

_EXTENSIONS = ("scipy.linalg.cython_blas", "scipy.linalg.cython_lapack")


@functools.cache
def load_lapack() -> None:
    """Do what JAX does on lowering a factorisation, which a stored program skips.

    The routines lie in two extension modules of ``scipy.linalg``. Loading only those saves the
    import of that package, which takes longer than a small fit.
    """
    import scipy

    folder, lent = os.path.join(scipy.__path__[0], "linalg"), []
    try:
        with suppress(Exception):  # JAX then imports them in the ordinary way
            for name in () if "scipy.linalg" in sys.modules else _EXTENSIONS:
                spec = importlib.machinery.PathFinder.find_spec(name, [folder])
                assert spec is not None and spec.loader is not None
                module = importlib.util.module_from_spec(spec)
                lent.append(name)
                spec.loader.exec_module(module)
                sys.modules[name] = module
        prepare_lapack()
    finally:
        if "scipy.linalg" not in sys.modules:  # its own import must find them unimported
            for name in lent:
                sys.modules.pop(name, None)
