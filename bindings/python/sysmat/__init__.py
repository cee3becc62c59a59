"""Exact tomography system matrices, and fast reconstruction with them.

Keyword arguments are the programs' long flags, with ``_`` for ``-``.
"""

from ._algebra import hstack, vstack
from ._astra import from_astra
from ._errors import SysmatError, SysmatWarning
from ._library import version
from ._matrix import Matrix, from_scipy, generate, load
from ._solve import Iterate, read, reconstruct, solve, write

__version__ = version()
__all__ = [
    "Iterate",
    "Matrix",
    "SysmatError",
    "SysmatWarning",
    "from_astra",
    "from_scipy",
    "generate",
    "hstack",
    "load",
    "read",
    "reconstruct",
    "solve",
    "vstack",
    "write",
]
