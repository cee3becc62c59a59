"""Reconstruction, and arrays in files."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._batches import settle_axes
from ._errors import SysmatError, SysmatTypeError
from ._keywords import lists
from ._library import Call, Floats, IterateCallback, PathLike, lib, view_of
from ._matrix import Matrix
from ._options import ScanOptions, SolveOptions

if TYPE_CHECKING:
    from typing_extensions import Unpack

_FIGURES = ("seconds", "objective", "residual", "change", "pe", "mse", "psnr", "ssim", "mrd")


class Iterate:
    """What a callback sees after an iteration. `figures` has those of a report that apply."""

    def __init__(self, handle: int) -> None:
        self._handle: int | None = handle
        self._image: Floats | None = None
        self.iteration = int(lib.sysmat_iterate_figure(handle, b"iteration"))
        values = {name: lib.sysmat_iterate_figure(handle, name.encode()) for name in _FIGURES}
        self.figures: dict[str, float] = {k: v for k, v in values.items() if not math.isnan(v)}

    @property
    def image(self) -> Floats:
        """A copy of the current image. Ask for it during the callback."""
        if self._image is None:
            array = lib.sysmat_iterate_image(self._handle) if self._handle else None
            if not array:
                raise SysmatError("the image is not finite, or its callback has already returned")
            self._image = view_of(array).copy()
        return self._image


def _watcher(
    call: Call, callback: Callable[[Iterate], object] | None, options: Mapping[str, Any]
) -> Any:
    def visit(handle: int) -> bool:
        done = lib.sysmat_iterate_figure(handle, b"iteration")
        call.progress.show("iterating", done / max(float(options.get("iterations") or 10), done, 1))
        if callback is None:
            return False
        iterate = Iterate(handle)
        try:
            wish = callback(iterate)
            return isinstance(wish, bool | np.bool_) and bool(wish)
        finally:
            iterate._handle = None

    return IterateCallback(lambda _, handle: call.guard(lambda: visit(handle)))


@lists(SolveOptions)
def solve(
    matrix: Matrix,
    data: ArrayLike | PathLike | None = None,
    *,
    callback: Callable[[Iterate], object] | None = None,
    **options: Unpack[SolveOptions],
) -> Floats:
    """Reconstructs from an array or a file; for list mode, give ``events`` and no data.

    Options that name a file, such as ``start`` or ``additive``, take an array too. `callback` runs
    after each iteration, and ends the solve by returning True. Ctrl-C raises KeyboardInterrupt when
    the current iteration ends. Bins that are masked or NaN are left out. A stack is
    ``[view, slice, bin]``, or a batch of sinograms as a Projector gives it.
    """
    if not isinstance(matrix, Matrix):
        raise SysmatTypeError(f"solve takes a sysmat.Matrix, not {type(matrix).__name__}")
    order: dict[str, Any] = {}
    if data is not None and not isinstance(data, str | os.PathLike):
        data, order = settle_axes(matrix, data, options)
    with Call() as call:
        given = {"quiet": callback is None} | matrix._options | dict(options) | order
        settings = call.options(given)
        array = None
        if isinstance(data, str | os.PathLike):
            array = call.take_array("array_read", os.fsencode(data), settings)
        elif data is not None:
            array = call.array(data)
        watcher = _watcher(call, callback, options)
        image = call.take_array("solve", matrix._handles["matrix"], array, settings, watcher, None)
        return view_of(image).copy()


@lists(ScanOptions)
def reconstruct(
    data: ArrayLike | PathLike | None = None,
    *,
    callback: Callable[[Iterate], object] | None = None,
    **options: Unpack[ScanOptions],
) -> Floats:
    """From a scanner's file to a volume, as ``sysmat-solve --data`` does.

    An array is ``[view, bin]`` or ``[view, row, bin]``, with its ``angles`` in degrees; its beam is
    parallel unless ``geometry`` says otherwise. What is chosen goes to the logger ``sysmat``.
    """
    given: dict[str, Any] = {"quiet": callback is None} | dict(options)
    with Call() as call:
        array = None
        if isinstance(data, str | os.PathLike):
            given["data"] = data
        elif data is not None:
            array = call.array(data)
            if not given.keys() & {"geometry", "matrix", "scanner", "template", "crystals"}:
                given["geometry"] = "parallel"
        watcher = _watcher(call, callback, options)
        return view_of(
            call.take_array("reconstruct", array, call.options(given), watcher, None)
        ).copy()


def read(source: PathLike, **options: Any) -> Floats:
    """An array from any file that the programs read (``"scan.mat:m"``)."""
    with Call() as call:
        settings = call.options(options)
        array = call.take_array("array_read", os.fsencode(source), settings)
        call("options_check", settings, None)
        return view_of(array).copy()


def write(path: PathLike, array: ArrayLike) -> None:
    """Writes an array in the format that the extension names."""
    with Call() as call:
        call("array_write", call.array(array), os.fsencode(path))
