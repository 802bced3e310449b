"""Batched HDRG decoders for qudit and non-Abelian quantum error correction.

The names in `__init__.pyi` are the public interface. All subpackages are private.
"""

from pkgutil import extend_path

import lazy_loader

from gpu_hdrg.version import VERSION

__version__ = VERSION

# From a checkout's root this folder hides the installed one, which has the compiled extension.
__path__ = extend_path(__path__, __name__)

# Each name loads on first use, so that a worker imports only what it runs.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__ += ["__version__"]
