"""Tuning, Fisher information and choice probability from NWB files, stored back in them.

The public names are those of ``__init__.pyi``. They load on first use, so importing nwbfi is quick.
"""

import lazy_loader

from nwbfi.core.version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
