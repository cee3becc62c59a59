"""Reconstruction, and arrays in files."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from ctypes import byref, c_void_p
from typing import TYPE_CHECKING, Any, Literal, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from ._batches import settle_axes
from ._decisions import Decisions, decisions_of
from ._errors import SysmatError, SysmatTypeError
from ._keywords import lists
from ._library import Call, Floats, IterateCallback, PathLike, is_array, lib, take_json, view_of
from ._matrix import Matrix
from ._options import ScanOptions, SolveOptions
from ._prepared import scan_options

if TYPE_CHECKING:
    from typing_extensions import Unpack

_FIGURES = (
    "seconds",
    "objective",
    "residual",
    "change",
    "distance",
    "pe",
    "mse",
    "psnr",
    "ssim",
    "mrd",
)


def _count(handle: int, name: str) -> int:
    return int(lib.sysmat_iterate_figure(handle, name.encode()))


class Iterate:
    """What a callback sees after an iteration. `figures` has those of a report that apply.

    A long stack is solved in `parts`. This is an iterate of number `part`, from 0, and its image
    is ``result[slices]``.
    """

    def __init__(self, handle: int) -> None:
        self._handle: int | None = handle
        self._image: Floats | None = None
        self.iteration = _count(handle, "iteration")
        self.part = _count(handle, "part")
        self.parts = _count(handle, "parts")
        self.slices = slice(_count(handle, "first_slice"), _count(handle, "end_slice"))
        if self.parts == 1:
            self.slices = slice(None)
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


Callback = Callable[[Iterate], object]
Result = Floats | None | tuple[Floats | None, Decisions]


def _watcher(call: Call, callback: Callback | None) -> Any:
    if callback is None:
        return IterateCallback()

    def visit(handle: int) -> bool:
        iterate = Iterate(handle)
        if iterate.parts == 1:
            call.progress.show("solving", iterate.iteration / _count(handle, "iterations"))
        try:
            wish = callback(iterate)
            return isinstance(wish, bool | np.bool_) and bool(wish)
        finally:
            iterate._handle = None

    return IterateCallback(lambda _, handle: call.guard(lambda: visit(handle)))


def _run(
    matrix: Matrix | None,
    data: ArrayLike | PathLike | None,
    callback: Callback | None,
    output: PathLike | None,
    full_output: bool,
    options: dict[str, Any],
) -> Result:
    given = {"quiet": callback is None} | options
    handle = None if matrix is None else matrix._handles["matrix"]
    with Call() as call:
        array = None
        if isinstance(data, str | os.PathLike):
            given["data"] = data
        elif data is not None and np.iscomplexobj(data):
            given["data"] = call.dense_as_file("data", data)
        elif data is not None:
            array = call.array(data)
        settings, watcher = call.options(given), _watcher(call, callback)
        if full_output:
            path, report = None if output is None else os.fsencode(output), c_void_p()
            call.callback(take_json, report)
            arguments = (handle, array, settings, path, watcher, None, byref(report))
            image = call.take_array("solve_and_report", *arguments)
            decisions = decisions_of(take_json(report), call.said)
            return view_of(image).copy() if image else None, decisions
        if output is not None:
            call("solve_to_file", handle, array, settings, os.fsencode(output), watcher, None)
            return None
        if matrix is None:
            image = call.take_array("reconstruct", array, settings, watcher, None)
        else:
            image = call.take_array("solve", handle, array, settings, watcher, None)
        return view_of(image).copy()


@overload
def solve(
    matrix: Matrix,
    data: ArrayLike | PathLike | None = None,
    *,
    callback: Callback | None = None,
    output: None = None,
    full_output: Literal[False] = False,
    **options: Unpack[SolveOptions],
) -> Floats: ...
@overload
def solve(
    matrix: Matrix,
    data: ArrayLike | PathLike | None = None,
    *,
    callback: Callback | None = None,
    output: PathLike,
    full_output: Literal[False] = False,
    **options: Unpack[SolveOptions],
) -> None: ...
@overload
def solve(
    matrix: Matrix,
    data: ArrayLike | PathLike | None = None,
    *,
    callback: Callback | None = None,
    output: None = None,
    full_output: Literal[True],
    **options: Unpack[SolveOptions],
) -> tuple[Floats, Decisions]: ...
@overload
def solve(
    matrix: Matrix,
    data: ArrayLike | PathLike | None = None,
    *,
    callback: Callback | None = None,
    output: PathLike,
    full_output: Literal[True],
    **options: Unpack[SolveOptions],
) -> tuple[None, Decisions]: ...
@lists(SolveOptions)
def solve(
    matrix: Matrix,
    data: ArrayLike | PathLike | None = None,
    *,
    callback: Callback | None = None,
    output: PathLike | None = None,
    full_output: bool = False,
    **options: Unpack[SolveOptions],
) -> Result:
    """Reconstructs from an array or a file; for list mode, give ``events`` and no data.

    Options that name a file, such as ``start`` or ``additive``, take an array too. `callback` runs
    after each iteration, and ends the solve by returning True. Ctrl-C raises KeyboardInterrupt when
    the current iteration ends. Bins that are masked or NaN are left out. A stack is
    ``[view, slice, bin]``, or a batch of sinograms as a Projector gives it. With `output`, the
    image goes to that file as it is made, and nothing is returned. With `full_output`, the result
    is a pair, whose second is the `Decisions`.
    """
    if not isinstance(matrix, Matrix):
        advice = ""
        if np.iscomplexobj(matrix):
            advice = "; for a complex multiple c of A, use (c * scipy.sparse.identity(rows)) @ A"
        raise SysmatTypeError(f"solve takes a sysmat.Matrix, not {type(matrix).__name__}{advice}")
    if is_array(data) and np.iscomplexobj(cast(Any, data)) and not matrix.is_complex:
        raise SysmatTypeError("the data are complex, and the matrix is not")
    order: dict[str, Any] = {}
    if data is not None and not isinstance(data, str | os.PathLike) and not np.iscomplexobj(data):
        data, order = settle_axes(matrix, data, options)
    given = matrix._options | dict(options) | order
    return _run(matrix._with_maps(), data, callback, output, full_output, given)


@overload
def reconstruct(
    data: ArrayLike | PathLike | None = None,
    *,
    callback: Callback | None = None,
    output: None = None,
    full_output: Literal[False] = False,
    **options: Unpack[ScanOptions],
) -> Floats: ...
@overload
def reconstruct(
    data: ArrayLike | PathLike | None = None,
    *,
    callback: Callback | None = None,
    output: PathLike,
    full_output: Literal[False] = False,
    **options: Unpack[ScanOptions],
) -> None: ...
@overload
def reconstruct(
    data: ArrayLike | PathLike | None = None,
    *,
    callback: Callback | None = None,
    output: None = None,
    full_output: Literal[True],
    **options: Unpack[ScanOptions],
) -> tuple[Floats, Decisions]: ...
@overload
def reconstruct(
    data: ArrayLike | PathLike | None = None,
    *,
    callback: Callback | None = None,
    output: PathLike,
    full_output: Literal[True],
    **options: Unpack[ScanOptions],
) -> tuple[None, Decisions]: ...
@lists(ScanOptions)
def reconstruct(
    data: ArrayLike | PathLike | None = None,
    *,
    callback: Callback | None = None,
    output: PathLike | None = None,
    full_output: bool = False,
    **options: Unpack[ScanOptions],
) -> Result:
    """From a scanner's file to a volume, as ``sysmat-solve --data`` does.

    An array is ``[view, bin]`` or ``[view, row, bin]``, with its ``angles`` in degrees unless
    ``angle_unit="rad"``. Its beam is parallel unless ``geometry`` says otherwise, or it comes from
    `prepare`. With `output`, the volume goes to that file as it is made, and nothing is returned.
    What is chosen goes to the logger ``sysmat``. With `full_output`, the result is a pair, whose
    second is the `Decisions`: the axis, grid, voxel size, method and corrections.
    """
    return _run(None, data, callback, output, full_output, scan_options(data, options))


def read(source: PathLike, **options: Any) -> Floats:
    """An array from any file that the programs read (``"scan.mat:m"``)."""
    with Call() as call:
        settings = call.options(options)
        array = call.take_array("array_read", os.fsencode(source), settings)
        call("options_check", settings, None)
        return view_of(array).copy()


def write(
    path: PathLike,
    array: ArrayLike,
    *,
    type: Literal["float32", "uint8", "uint16"] | None = None,
    window: tuple[float, float] | str | None = None,
) -> None:
    """Writes an array in the format that the extension names; with ``%04d``, a file for each slice.

    With `type`, the file holds whole numbers that span `window`, or else a robust range.
    """
    with Call() as call:
        settings = call.options({"type": type, "window": window})
        call("array_export", call.array(array), os.fsencode(path), settings)
