"""Fill in the gaps of multiway data with a low-rank Tucker model."""

import logging

import lazy_loader

from dtucker.version import __version__ as __version__

logging.getLogger(__name__).addHandler(logging.NullHandler())

# The public names stand in __init__.pyi and load on first use, which keeps `import dtucker` quick.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
