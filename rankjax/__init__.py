"""Statistics of rankings, preferences and survey scales in JAX."""

import lazy_loader

# These must be in place before a fork, an old pickle's request for a module, or an edit.
from rankjax import forks, old_releases, sources  # noqa: F401

__version__ = "0.2.0"

# The public names are listed in __init__.pyi and load on first use, so a script pays
# only for the methods it calls and the command's help needs no JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
