"""Entry points that hand over to the three programs in this package."""

import os
import sys
from pathlib import Path


def _run(name: str) -> None:
    folder = Path(__file__).resolve().parent / "bin"
    # Where /proc is not mounted, the loader finds the libraries beside us only by this variable,
    # and the program finds its modules only by the whole path in its first argument.
    variables = os.environ | {"LD_ORIGIN_PATH": str(folder)}
    os.execve(folder / name, [str(folder / name), *sys.argv[1:]], variables)


def sysmat() -> None:
    _run("sysmat")


def gen() -> None:
    _run("sysmat-gen")


def solve() -> None:
    _run("sysmat-solve")
