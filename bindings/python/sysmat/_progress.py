"""A progress line for calls that take long, in a terminal or a notebook."""

import sys
import time

_FIRST_SECONDS, _NEXT_SECONDS = 1.0, 0.2


class Progress:
    def __init__(self) -> None:
        self._due = time.monotonic() + _FIRST_SECONDS
        self._width = 0

    def show(self, task: str, fraction: float) -> None:
        if time.monotonic() < self._due:
            return
        self._due = time.monotonic() + _NEXT_SECONDS
        if sys.stderr and (sys.stderr.isatty() or "ipykernel" in sys.modules):
            line = f"sysmat: {task} {fraction:.0%}"
            print("\r" + line.ljust(self._width), end="", file=sys.stderr, flush=True)
            self._width = max(self._width, len(line))

    def close(self) -> None:
        if self._width:
            print("\r" + " " * self._width, end="\r", file=sys.stderr, flush=True)
