"""Exact tomography system matrices, and fast reconstruction with them.

Keyword arguments are the programs' long flags, with ``_`` for ``-``.
"""

from ._library import SysmatError, SysmatWarning, version
from ._matrix import Matrix, from_scipy, generate, load
from ._solve import Iterate, read, solve, write

__version__ = version()
__all__ = [
    "Iterate",
    "Matrix",
    "SysmatError",
    "SysmatWarning",
    "from_scipy",
    "generate",
    "load",
    "read",
    "solve",
    "write",
]
