"""System matrices as SciPy linear operators."""

import os
import threading
import weakref
from ctypes import c_int64
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from ._library import Call, Floats, PathLike, SysmatError, as_floats, lib

_MATRICES: "weakref.WeakValueDictionary[int, Matrix]" = weakref.WeakValueDictionary()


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


class Matrix(LinearOperator):  # type: ignore[misc]
    """A system matrix, from `load`, `generate` or `from_scipy`.

    It is a LinearOperator in float32, so ``A @ x``, ``A.T @ y`` and SciPy's solvers work on flat
    vectors. The first product loads the weights, and they stay loaded.
    """

    def __init__(self, handle: int, options: dict[str, Any]) -> None:
        self._handles = {"matrix": handle}
        self._options = options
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

    def __reduce__(self) -> str:
        raise TypeError("a sysmat.Matrix cannot be pickled or copied; save it, and load it again")

    def _product(self, name: str, vector: ArrayLike, length: int) -> Floats:
        given, result = as_floats(vector), np.empty(length, np.float32)
        with self._lock, Call() as call:
            if "projector" not in self._handles:
                self._handles["projector"] = call(
                    "projector_new",
                    self._handles["matrix"],
                    call.options(self._options),
                    free=lib.sysmat_projector_free,
                )
            call(name, self._handles["projector"], given.ctypes.data, result.ctypes.data)
        return result

    def _matvec(self, x: ArrayLike) -> Floats:
        return self._product("project", x, self.shape[0])

    def _rmatvec(self, x: ArrayLike) -> Floats:
        return self._product("backproject", x, self.shape[1])

    def to_scipy(self) -> scipy.sparse.csr_matrix:
        """The whole matrix, unfolded."""
        starts = np.empty(self.shape[0] + 1, np.int64)
        with Call() as call:
            first = ("matrix_to_csr", self._handles["matrix"], starts.ctypes.data)
            call(*first, None, None)
            indices, weights = np.empty(starts[-1], np.int32), np.empty(starts[-1], np.float32)
            call(*first, indices.ctypes.data, weights.ctypes.data)
        return scipy.sparse.csr_matrix((weights, indices, starts), shape=self.shape)

    def save(self, path: PathLike, **options: Any) -> None:
        """Writes .smx, or the unfolded matrix as .mat, .npz or .mtx."""
        with Call() as call:
            settings = call.options(self._options | options)
            call("matrix_save", self._handles["matrix"], os.fsencode(path), settings)
            call("options_check", settings, self._handles["matrix"])


def load(path: PathLike, **options: Any) -> Matrix:
    """Opens an .smx file, a recipe, or another program's matrix (``"scan.mat:A"``).

    Back-end options, such as ``backend`` and ``threads``, stay with the matrix.
    """
    with Call() as call:
        settings = call.options(options)
        return Matrix(
            call("matrix_open", os.fsencode(path), settings, free=lib.sysmat_matrix_free), options
        )


def generate(recipe: PathLike | None = None, **options: Any) -> Matrix:
    """The matrix of a geometry. ``image`` and ``pixel`` go x first, as the flags do."""
    with Call() as call:
        settings = call.options(options)
        if recipe is not None:
            call("options_read", settings, os.fsencode(recipe))
        handle = call("matrix_generate", settings, free=lib.sysmat_matrix_free)
    return Matrix(handle, {k: v for k, v in options.items() if np.ndim(v) == 0})


def from_scipy(matrix: Any, **options: Any) -> Matrix:
    """Copies a sparse or dense matrix, and folds the symmetries that it has."""
    if np.iscomplexobj(matrix):
        raise SysmatError("the matrix is complex; sysmat takes real numbers only")
    by_column = getattr(matrix, "format", "") == "csc"
    sparse = matrix if by_column else scipy.sparse.csr_matrix(matrix)
    sparse.check_format(full_check=False)
    starts, indices = (np.ascontiguousarray(a, np.int64) for a in (sparse.indptr, sparse.indices))
    weights = np.ascontiguousarray(sparse.data, np.float64)
    pointers = [array.ctypes.data for array in (starts, indices, weights)]
    with Call() as call:
        arguments = (*sparse.shape, by_column, *pointers, call.options(options))
        return Matrix(call("matrix_from_sparse", *arguments, free=lib.sysmat_matrix_free), options)
