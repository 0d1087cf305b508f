"""Kurtosis SAM and other beamformers for MNE-Python."""

from importlib.metadata import version as _version

import lazy_loader as _lazy

__version__ = _version("mne-beamplus")
# The public names are listed in __init__.pyi. Each is imported when it is first used.
__getattr__, __dir__, __all__ = _lazy.attach_stub(__name__, __file__)
