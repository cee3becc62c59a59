"""Exact tomography system matrices, and fast reconstruction with them.

Keyword arguments are the programs' long flags, with ``_`` for ``-``.
"""

from ._algebra import hstack, vstack
from ._astra import from_astra
from ._decisions import Decisions
from ._emission import bin_events, info, region_means
from ._errors import SysmatError, SysmatWarning
from ._library import version
from ._matrix import Matrix, from_scipy, generate, load
from ._prepared import Prepared
from ._solve import Iterate, read, reconstruct, solve, write
from ._steps import (
    beam_hardening,
    destripe,
    downsample,
    drift,
    find_center,
    flat_field,
    mend,
    pad,
    paganin,
    prepare,
)

__version__ = version()
__all__ = [
    "Decisions",
    "Iterate",
    "Matrix",
    "Prepared",
    "SysmatError",
    "SysmatWarning",
    "beam_hardening",
    "bin_events",
    "destripe",
    "downsample",
    "drift",
    "find_center",
    "flat_field",
    "from_astra",
    "from_scipy",
    "generate",
    "hstack",
    "info",
    "load",
    "mend",
    "pad",
    "paganin",
    "prepare",
    "read",
    "reconstruct",
    "region_means",
    "solve",
    "vstack",
    "write",
]
