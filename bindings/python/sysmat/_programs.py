"""Entry points that hand over to the three programs in this package."""

import os
import sys
from pathlib import Path


def _run(name: str) -> None:
    os.execv(Path(__file__).parent / "bin" / name, [name, *sys.argv[1:]])


def sysmat() -> None:
    _run("sysmat")


def gen() -> None:
    _run("sysmat-gen")


def solve() -> None:
    _run("sysmat-solve")
