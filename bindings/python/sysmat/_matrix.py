"""System matrices as SciPy linear operators."""

from __future__ import annotations

import copy
import os
import tempfile
import threading
import weakref
from collections.abc import Mapping
from ctypes import c_int64
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from ._errors import SysmatTypeError, SysmatValueError
from ._keywords import lists
from ._library import Call, Floats, PathLike, as_floats, lib
from ._options import MatrixOptions
from ._sparse import Indices, Sparse

if TYPE_CHECKING:
    from typing_extensions import Unpack

_BACK_END = {"backend", "device", "threads", "memory", "on_the_fly", "isa", "kernels"}
_BACK_END |= {"mu_map", "mu_offset"}

_MATRICES: weakref.WeakValueDictionary[int, Matrix] = weakref.WeakValueDictionary()


def _renew_locks() -> None:
    """In a child: a thread that held a lock at the fork is gone, and left its product half done."""
    for matrix in _MATRICES.values():
        if matrix._lock.locked():
            matrix._handles.pop("projector", None)
            matrix._lock = threading.Lock()


os.register_at_fork(after_in_child=_renew_locks)


def _release(handles: dict[str, int]) -> None:
    lib.sysmat_projector_free(handles.get("projector"))
    lib.sysmat_matrix_free(handles["matrix"])


class Matrix(Sparse):
    """A system matrix, from `load`, `generate` or `from_scipy`.

    It is a LinearOperator in float32, so ``A @ x``, ``A.T @ y`` and SciPy's solvers work on flat
    vectors, and ``A @ X`` takes the columns together. It has a sparse matrix's `nnz`, `sum` and
    indexing. The first product loads the weights, and they stay loaded.
    """

    def __init__(self, handle: int, options: Mapping[str, Any]) -> None:
        self._origin: tuple[str | None, dict[str, Any]] | None = None
        self._nnz: int | None = None
        self._handles = {"matrix": handle}
        self._options = dict(options)
        self._lock = threading.Lock()
        _MATRICES[id(self)] = self
        weakref.finalize(self, _release, self._handles)
        super().__init__(
            np.float32, (lib.sysmat_matrix_rows(handle), lib.sysmat_matrix_columns(handle))
        )
        sizes = (c_int64 * 3)()
        self.image_shape = tuple(
            sizes[i] for i in range(lib.sysmat_matrix_image_shape(handle, sizes))
        )
        self.data_shape = tuple(
            sizes[i] for i in range(lib.sysmat_matrix_data_shape(handle, sizes))
        )

    def _base(self) -> Matrix:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        """A geometry is pickled as its options, and any other matrix as its .smx file."""
        if self._origin:
            return _regenerate, self._origin
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "A.smx"
            with Call() as call:
                call("matrix_save", self._handles["matrix"], os.fsencode(path), None)
            kept = {k: v for k, v in self._options.items() if k in _BACK_END}
            return _from_bytes, (path.read_bytes(), kept)

    def _multiply(self, vectors: ArrayLike, is_back: bool) -> Floats:
        """Each row of `vectors` is one."""
        given = as_floats(vectors)
        if given.shape[1:] != (self.shape[not is_back],):
            raise SysmatValueError(f"dimension mismatch: {self.shape[not is_back]} values expected")
        result = np.empty((len(given), self.shape[is_back]), np.float32)
        with self._lock, Call() as call:
            if "projector" not in self._handles:
                self._handles["projector"] = call(
                    "projector_new",
                    self._handles["matrix"],
                    call.options(self._options),
                    free=lib.sysmat_projector_free,
                )
            name = "backproject_many" if is_back else "project_many"
            call(
                name, self._handles["projector"], len(given), given.ctypes.data, result.ctypes.data
            )
        return result

    def _unfold(self, rows: int, name: str, *chosen: int) -> scipy.sparse.csr_matrix:
        starts = np.empty(rows + 1, np.int64)
        with Call() as call:
            first = (self._handles["matrix"], *chosen, starts.ctypes.data)
            call(name, *first, None, None)
            indices, weights = np.empty(starts[-1], np.int32), np.empty(starts[-1], np.float32)
            call(name, *first, indices.ctypes.data, weights.ctypes.data)
        return scipy.sparse.csr_matrix((weights, indices, starts), shape=(rows, self.shape[1]))

    def _stored_rows(self, rows: Indices) -> scipy.sparse.csr_matrix | None:
        """None for a matrix whose rows only its products know."""
        try:
            return self._unfold(len(rows), "matrix_rows_to_csr", len(rows), rows.ctypes.data)
        except SysmatValueError:
            return None

    def _count(self) -> int:
        if self._nnz is None:
            starts = np.empty(self.shape[0] + 1, np.int64)
            with Call() as call:
                call("matrix_to_csr", self._handles["matrix"], starts.ctypes.data, None, None)
            self._nnz = int(starts[-1])
        return self._nnz

    def to_scipy(self) -> scipy.sparse.csr_matrix:
        """The whole matrix, unfolded."""
        return self._unfold(self.shape[0], "matrix_to_csr")

    def save(self, path: PathLike, **options: Any) -> None:
        """Writes .smx, or the unfolded matrix as .mat, .npz or .mtx."""
        with Call() as call:
            settings = call.options(self._options | options)
            call("matrix_save", self._handles["matrix"], os.fsencode(path), settings)
            call("options_check", settings, self._handles["matrix"])


@lists(MatrixOptions)
def load(path: PathLike, **options: Unpack[MatrixOptions]) -> Matrix:
    """Opens an .smx file, a recipe, or another program's matrix (``"scan.mat:A"``).

    Back-end options, such as ``backend`` and ``threads``, stay with the matrix.
    """
    with Call() as call:
        settings = call.options(options)
        handle = call("matrix_open", os.fsencode(path), settings, free=lib.sysmat_matrix_free)
    matrix = Matrix(handle, options)
    if os.fspath(path).lower().endswith(".ini"):
        matrix._origin = _origin(path, options)
    return matrix


@lists(MatrixOptions)
def generate(recipe: PathLike | None = None, **options: Unpack[MatrixOptions]) -> Matrix:
    """The matrix of a geometry. ``image`` and ``pixel`` go x first, as the flags do."""
    with Call() as call:
        settings = call.options(options)
        if recipe is not None:
            call("options_read", settings, os.fsencode(recipe))
        handle = call("matrix_generate", settings, free=lib.sysmat_matrix_free)
    given: dict[str, Any] = dict(options)
    matrix = Matrix(
        handle, {k: v for k, v in given.items() if np.ndim(v) == 0 or k.startswith("mu_")}
    )
    matrix._origin = _origin(recipe, options)
    return matrix


@lists(MatrixOptions)
def from_scipy(matrix: Any, **options: Unpack[MatrixOptions]) -> Matrix:
    """Copies a sparse or dense matrix, and folds the symmetries that it has."""
    if np.iscomplexobj(matrix):
        raise SysmatTypeError("the matrix is complex; sysmat takes real numbers only")
    by_column = getattr(matrix, "format", "") == "csc"
    sparse = matrix if by_column else scipy.sparse.csr_matrix(matrix)
    sparse.check_format(full_check=False)
    starts, indices = (np.ascontiguousarray(a, np.int64) for a in (sparse.indptr, sparse.indices))
    weights = np.ascontiguousarray(sparse.data, np.float64)
    pointers = [array.ctypes.data for array in (starts, indices, weights)]
    with Call() as call:
        arguments = (*sparse.shape, by_column, *pointers, call.options(options))
        return Matrix(call("matrix_from_sparse", *arguments, free=lib.sysmat_matrix_free), options)


def _origin(
    recipe: PathLike | None, options: Mapping[str, Any]
) -> tuple[str | None, dict[str, Any]]:
    files = {"angles", "vectors", "segments", "crystals", "template", "mu_map", "orbit_radius"}
    whole = {
        name: os.path.abspath(value)
        if name in files and isinstance(value, str | os.PathLike) and os.path.exists(value)
        else copy.copy(value)
        for name, value in options.items()
    }
    return None if recipe is None else os.path.abspath(recipe), whole


def _regenerate(recipe: str | None, options: dict[str, Any]) -> Matrix:
    return generate(recipe, **options)


def _from_bytes(stored: bytes, options: dict[str, Any]) -> Matrix:
    """The library keeps the file open, so it needs no name."""
    with tempfile.NamedTemporaryFile(suffix=".smx") as file:
        file.write(stored)
        file.flush()
        return load(file.name, **options)
