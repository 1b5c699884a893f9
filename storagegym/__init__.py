"""Gymnasium environments for the control of energy storage. Importing this registers them.

The public names are those of this module, of `storagegym.wrappers` and of `storagegym.building`.
"""

import lazy_loader

from storagegym import systems
from storagegym._util.version import VERSION
from storagegym.plugins.loading import load_plugins

__version__ = VERSION

# The names in `__init__.pyi` are imported on first use, so that `gym.make` loads no more than it needs.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
# `import *` leaves these out.
_NEED_AN_EXTRA = ("make_jax_env", "make_parallel_env", "make_sb3_env", "make_torchrl_env")
__all__ = [name for name in _names if name not in _NEED_AN_EXTRA]

load_plugins(systems.modules())
