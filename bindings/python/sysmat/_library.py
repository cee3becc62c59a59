"""sysmat.h through ctypes, which releases the GIL during every call."""

import ctypes
import json
import logging
import os
import signal
import sys
import tempfile
import threading
import traceback
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from ctypes import POINTER, c_char_p, c_double, c_float, c_int, c_int64, c_void_p
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._errors import SysmatMemoryError, SysmatTypeError, SysmatValueError, SysmatWarning, error_for
from ._messages import Assumed, about_assumed_geometry, in_keywords, keep_as_it_is
from ._progress import Progress

Floats = NDArray[np.float32]
PathLike = str | os.PathLike[str]

NoteCallback = ctypes.CFUNCTYPE(None, c_void_p, c_int, c_char_p)
ProgressCallback = ctypes.CFUNCTYPE(c_int, c_void_p, c_char_p, c_double)
IterateCallback = ctypes.CFUNCTYPE(c_int, c_void_p, c_void_p)

_P = c_void_p
_SIGNATURES: dict[str, tuple[Any, ...]] = {
    "version": (c_char_p,),
    "context_new": (_P,),
    "context_free": (None, _P),
    "context_status": (c_int, _P),
    "context_message": (c_char_p, _P),
    "context_listen": (None, _P, NoteCallback, ProgressCallback, _P),
    "options_new": (_P, _P),
    "options_free": (None, _P),
    "options_set": (c_int, _P, _P, c_char_p, c_char_p),
    "options_set_array": (c_int, _P, _P, c_char_p, _P),
    "options_read": (c_int, _P, _P, c_char_p),
    "options_check": (c_int, _P, _P, _P),
    "array_new": (_P, _P, c_int, _P),
    "array_read": (_P, _P, c_char_p, _P),
    "array_export": (c_int, _P, _P, c_char_p, _P),
    "array_rank": (c_int, _P),
    "array_size": (c_int64, _P, c_int),
    "array_values": (POINTER(c_float), _P),
    "array_free": (None, _P),
    "matrix_open": (_P, _P, c_char_p, _P),
    "matrix_generate": (_P, _P, _P),
    "matrix_from_typed_sparse": (_P, _P, c_int64, c_int64, c_int, _P, _P, c_int, _P, c_int, _P),
    "matrix_join": (_P, _P, c_int, c_int, _P),
    "matrix_transpose": (_P, _P, _P),
    "matrix_scale": (_P, _P, _P, c_double, _P, _P, _P),
    "matrix_save": (c_int, _P, _P, c_char_p, _P),
    "matrix_rows": (c_int64, _P),
    "matrix_columns": (c_int64, _P),
    "matrix_image_shape": (c_int, _P, _P),
    "matrix_data_shape": (c_int, _P, _P),
    "matrix_is_complex": (c_int, _P),
    "matrix_support": (_P, _P),
    "matrix_has_matlab_axes": (c_int, _P),
    "matrix_to_csr": (c_int, _P, _P, _P, _P, _P),
    "matrix_free": (None, _P),
    "iterate_figure": (c_double, _P, c_char_p),
    "iterate_image": (_P, _P),
    "solve": (_P, _P, _P, _P, _P, IterateCallback, _P),
    "projector_new": (_P, _P, _P, _P),
    "project_many": (c_int, _P, _P, c_int64, _P, _P),
    "backproject_many": (c_int, _P, _P, c_int64, _P, _P),
    "matrix_rows_to_csr": (c_int, _P, _P, c_int64, _P, _P, _P, _P),
    "reconstruct": (_P, _P, _P, _P, IterateCallback, _P),
    "solve_to_file": (c_int, _P, _P, _P, _P, c_char_p, IterateCallback, _P),
    "projector_free": (None, _P),
    "text_free": (None, _P),
    "matrix_describe": (_P, _P, _P),
    "file_describe": (_P, _P, c_char_p, _P),
    "bin_events": (_P, _P, _P, _P),
    "region_means": (_P, _P, _P, _P),
    "matrix_draw": (c_int, _P, _P, c_char_p),
    "solve_and_report": (_P, _P, _P, _P, _P, c_char_p, IterateCallback, _P, _P),
    "prepare": (_P, _P, _P, _P, _P),
    "correct": (_P, _P, _P, _P),
    "find_center": (_P, _P, _P, _P),
    "fbp": (c_int, _P, _P, _P, c_int, c_int64, _P, _P),
}
JOINED_BY_X = {"image", "pixel", "image_offset", "raw_shape", "matrix_shape", "psf"}
LISTS = {"window", "angles", "vectors", "segments", "collimator", "orbit_radius"}
LISTS |= {"beam_hardening", "blank_views", "frames", "collimator_holes"}
JOINED_BY_X |= {"isocenter", "mu_offset"}
_RANGES = {"slices", "take_views", "take_bins", "frame", "energy_window"}
_WARNING = 1


def _open(path: str) -> ctypes.CDLL:
    """OpenMP reads how long its threads spin once, as it is loaded. cli/waiting.c says why."""
    if "OMP_WAIT_POLICY" in os.environ or "GOMP_SPINCOUNT" in os.environ:
        return ctypes.CDLL(path)
    os.environ["GOMP_SPINCOUNT"] = "2000"
    try:
        return ctypes.CDLL(path)
    finally:
        del os.environ["GOMP_SPINCOUNT"]


def _load() -> ctypes.CDLL:
    own = Path(__file__).parent / "lib" / "libsysmat.so"
    library = _open(os.environ.get("SYSMAT_LIBRARY", str(own)))
    for name, (result, *arguments) in _SIGNATURES.items():
        function = getattr(library, f"sysmat_{name}")
        function.restype, function.argtypes = result, arguments
    return library


lib = _load()


def version() -> str:
    return str(lib.sysmat_version().decode())


def is_array(data: object) -> bool:
    return data is not None and not isinstance(data, str | os.PathLike)


def take_json(text: c_void_p) -> dict[str, Any]:
    """Reads and frees a text of the library's. One that is NULL, as it then is, holds nothing."""
    try:
        return dict(json.loads(ctypes.string_at(text))) if text else {}
    finally:
        lib.sysmat_text_free(text)
        text.value = None


def as_floats(values: ArrayLike) -> Floats:
    if np.iscomplexobj(values):
        raise SysmatTypeError("the array is complex; sysmat takes real numbers only")
    if np.asarray(values).dtype.kind in "SUV":
        raise SysmatTypeError("the array holds text or records; sysmat takes real numbers only")
    if isinstance(values, np.ma.MaskedArray):
        values = np.where(values.mask, np.nan, values.data)
    return np.asarray(values, dtype=np.float32, order="C")


def view_of(array: int) -> Floats:
    """The values of a sysmat_array, for as long as it lives."""
    shape = [lib.sysmat_array_size(array, axis) for axis in range(lib.sysmat_array_rank(array))]
    flat = np.ctypeslib.as_array(lib.sysmat_array_values(array), (int(np.prod(shape)),))
    return flat.reshape(shape)


def _crystals_as_text(table: ArrayLike) -> str:
    rows = np.asarray(table, float)
    if rows.ndim != 2 or rows.shape[1] not in (3, 4):
        raise SysmatValueError(f"crystals takes rows of x, y, z, not the shape {rows.shape}")
    return ",".join(map(str, np.c_[rows, np.ones(len(rows))][:, :4].ravel().tolist()))


def _range_as_text(name: str, value: Any) -> str:
    """A slice, a range, or a pair or triple of their bounds, as A:B:STEP."""
    if isinstance(value, range):
        if min(value, default=0) < 0:
            raise SysmatValueError(f"`{name}` takes a slice to count from the end, not {value}")
        value = slice(value.start, value.stop if value.stop >= 0 else None, value.step)
    if isinstance(value, tuple) and len(value) in (2, 3):
        value = slice(*value)
    if not isinstance(value, slice):
        raise SysmatTypeError(
            f"`{name}` takes a slice, such as np.s_[2:10], not {type(value).__name__}"
        )
    bounds = [value.start, value.stop]
    if value.step not in (None, 1):
        bounds.append(value.step)
    elif name == "slices":
        bounds.append(1)  # which lets the bounds reach past the ends
    return ":".join("" if bound is None else format(float(bound), ".17g") for bound in bounds)


def callers_level() -> int:
    """The stack level, for a warning, of the first frame outside this package."""
    frames = traceback.walk_stack(sys._getframe(1))
    return 1 + sum(
        1 for _ in takewhile(lambda at: at[0].f_globals.get("__package__") == __package__, frames)
    )


class Call(ExitStack):
    """A context, and the options and arrays that are freed with it."""

    def __init__(self) -> None:
        super().__init__()
        self.pending: BaseException | None = None
        self._notes: list[tuple[int, str]] = []
        self.said: list[str] = []
        self._assumes_geometry = False
        self.progress = Progress()
        self.callback(self.progress.close)
        self.context = lib.sysmat_context_new()
        if not self.context:
            raise SysmatMemoryError("out of memory")
        self.callback(lib.sysmat_context_free, self.context)
        self._listeners = (
            NoteCallback(lambda _, kind, text: self._notes.append((kind, text.decode()))),
            ProgressCallback(
                lambda _, task, part: self.guard(lambda: self.progress.show(task.decode(), part))
            ),
        )
        lib.sysmat_context_listen(self.context, *self._listeners, None)

    def guard(self, work: Callable[[], object]) -> bool:
        """Runs Python code for a callback, where nothing may be raised. True means stop."""
        try:
            return (self.pending is None and bool(work())) or self.pending is not None
        except BaseException as error:
            self.pending = error
            return True

    def __call__(
        self, name: str, *arguments: object, free: Callable[[int], object] | None = None
    ) -> Any:
        """Calls a function that takes a context. `free` is for its result, should this raise."""
        for argument in arguments:
            if isinstance(argument, bytes) and b"--" in argument:
                keep_as_it_is(os.fsdecode(argument))
        # Ctrl-C would be raised, and lost, on entry to a callback; so it is held until the end.
        previous = signal.getsignal(signal.SIGINT)
        holds = callable(previous) and threading.current_thread() is threading.main_thread()
        if holds and callable(previous):
            signal.signal(signal.SIGINT, lambda *event: self.guard(lambda: previous(*event)))
        try:
            result = getattr(lib, f"sysmat_{name}")(self.context, *arguments)
        finally:
            if holds:
                signal.signal(signal.SIGINT, previous)
        try:
            self._raise_and_warn()
        except BaseException:
            if free:
                free(result)
            raise
        return result

    def _raise_and_warn(self) -> None:
        if self.pending is not None:
            raise self.pending
        while self._notes:
            kind, text = self._notes.pop(0)
            is_doubt = False
            if self._assumes_geometry:
                text, is_doubt = about_assumed_geometry(text)
            text = in_keywords(text)
            self.said.append(text)
            if kind == _WARNING or is_doubt:
                warnings.warn(text, SysmatWarning, stacklevel=callers_level())
            else:
                logging.getLogger("sysmat").info(text)
        if status := lib.sysmat_context_status(self.context):
            message = lib.sysmat_context_message(self.context).decode()
            raise error_for(status, in_keywords(message))

    def take_array(self, name: str, *arguments: object) -> int:
        """The array that a function returns, freed when this call ends."""
        array: int = self(name, *arguments, free=lib.sysmat_array_free)
        self.callback(lib.sysmat_array_free, array)
        return array

    def json(self, name: str, *arguments: object) -> dict[str, Any]:
        """What a function returns as text."""
        return take_json(c_void_p(self(name, *arguments, free=lib.sysmat_text_free)))

    def array(self, values: ArrayLike) -> int:
        floats = as_floats(values)
        array = self.take_array("array_new", floats.ndim, (c_int64 * floats.ndim)(*floats.shape))
        view_of(array)[...] = floats
        return array

    def dense_as_file(self, name: str, values: ArrayLike) -> str:
        """For what a sysmat_array cannot hold: complex values, or a matrix of many axes."""
        path = Path(self.enter_context(tempfile.TemporaryDirectory())) / f"{name}.npy"
        if isinstance(values, np.ma.MaskedArray):
            gap = complex(np.nan, np.nan) if np.iscomplexobj(values) else np.nan
            values = np.where(values.mask, gap, values.data)
        np.save(path, np.asarray(values), allow_pickle=False)
        return str(path)

    def _sparse_as_file(self, rows: Any) -> str:
        """An option holds a dense array or a path, so a SciPy matrix goes by way of a file."""
        path = Path(self.enter_context(tempfile.TemporaryDirectory())) / "prior_matrix.npz"
        arrays = {"data": as_floats(rows.data), "indices": rows.indices, "indptr": rows.indptr}
        np.savez(path, format=b"csr", shape=rows.shape, **arrays)
        return str(path)

    def options(self, settings: Mapping[str, Any]) -> int:
        options: int = self("options_new", free=lib.sysmat_options_free)
        self.callback(lib.sysmat_options_free, options)
        self._assumes_geometry = isinstance(settings.get("geometry"), Assumed)
        for name, value in settings.items():
            if isinstance(value, bool | np.bool_):
                text = "yes" if value else "no"
            elif isinstance(value, str | os.PathLike):
                text = os.fspath(value)
            elif value is None:
                continue
            elif isinstance(value, slice) or (name in _RANGES and np.ndim(value) > 0):
                text = _range_as_text(name, value)
            elif name == "crystals":
                text = _crystals_as_text(value)
            elif name == "prior_matrix" and hasattr(value, "tocsr"):
                text = self._sparse_as_file(value.tocsr())
            elif name == "matrix" and isinstance(value, list | tuple):
                text = "\n".join(map(os.fspath, value))
            elif name == "additive" and np.iscomplexobj(value):
                text = self.dense_as_file(name, value)
            elif np.ndim(value) == 0 or name in JOINED_BY_X | LISTS:
                if np.ma.is_masked(value):
                    raise SysmatValueError(f"{name} has masked values; leave them out")
                numbers = (format(float(number), ".17g") for number in np.ravel(value))
                text = ("," if name in LISTS else "x").join(numbers)
            else:
                self("options_set_array", options, name.encode(), self.array(value))
                continue
            self("options_set", options, name.encode(), os.fsencode(text))
        return options
