"""System matrices as SciPy linear operators."""

from __future__ import annotations

import copy
import importlib
import os
import tempfile
import threading
import warnings
import weakref
from collections.abc import Mapping, Sequence
from ctypes import c_int64, string_at
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray
from scipy.sparse.linalg import LinearOperator

from . import _display
from ._errors import SysmatValueError, SysmatWarning
from ._keywords import lists
from ._library import Call, Floats, PathLike, lib
from ._options import MatrixOptions
from ._sparse import Indices, Sparse

if TYPE_CHECKING:
    from typing_extensions import Unpack

BACK_END = {"backend", "device", "threads", "memory", "on_the_fly", "isa", "kernels"}
MAP = {"mu_map", "mu_offset"}
_NUMBER_TYPES = [np.dtype(code) for code in ("i4", "i8", "f4", "f8", "c8", "c16")]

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


def _algebra() -> Any:
    """Imported late, as its expressions are matrices themselves."""
    return importlib.import_module("._algebra", __package__)


def _is_real_number(value: Any) -> bool:
    return bool(np.isscalar(value)) and not isinstance(value, str) and np.isrealobj(value)


def _is_matrix(value: Any) -> bool:
    return isinstance(value, Matrix) or (scipy.sparse.issparse(value) and value.ndim == 2)


class Matrix(Sparse):
    """A system matrix, from `load`, `generate` or `from_scipy`.

    It is a LinearOperator in float32, so ``A @ x``, ``A.T @ y`` and SciPy's solvers work on flat
    vectors, and ``A @ X`` takes the columns together. It has a sparse matrix's `nnz`, `sum` and
    indexing. The first product or solve loads the weights, and they stay loaded.

    ``A.T``, ``2 * A``, ``A @ B`` and ``A + B`` are matrices too, also where B is a SciPy sparse
    matrix. They share the weights of their parts, and nothing is multiplied out.
    """

    def __init__(self, handle: int, options: Mapping[str, Any]) -> None:
        self._origin: tuple[str | None, dict[str, Any]] | None = None
        self._nnz: int | None = None
        self._handles = {"matrix": handle}
        self._options = {name: value for name, value in options.items() if name != "support"}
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

    def __repr__(self) -> str:
        return _display.as_text(self)

    def _repr_html_(self) -> str:
        return _display.as_html(self)

    def draw(self, path: PathLike | None = None) -> _display.Drawing | None:
        """Draws its source, detector, path and grid to a .png or .svg file, or for a notebook."""
        return _display.draw(self, path)

    @property
    def is_complex(self) -> bool:
        """Whether the first half of its rows are real parts, and the rest imaginary ones."""
        return bool(lib.sysmat_matrix_is_complex(self._handles["matrix"]))

    @property
    def support(self) -> NDArray[np.bool_] | None:
        """The pixels that its maker gave a column, in the image's shape; None if it gave all."""
        inside = lib.sysmat_matrix_support(self._handles["matrix"])
        if not inside:
            return None
        marks = np.frombuffer(string_at(inside, self.shape[1]), np.uint8)
        return marks.astype(bool).reshape(self.image_shape)

    def _is_count_of_support(self, count: int) -> bool:
        support = None if count == self.shape[1] else self.support
        return support is not None and count == int(support.sum())

    def _on_grid(self, values: Any) -> Any:
        """Spreads values that have a row for each pixel of the support. Others stay as they are."""
        if np.ndim(values) not in (1, 2) or not self._is_count_of_support(np.shape(values)[0]):
            return values
        given = values.toarray() if scipy.sparse.issparse(values) else np.asarray(values)
        spread = np.zeros((self.shape[1], *given.shape[1:]), given.dtype)
        spread[np.flatnonzero(np.asarray(self.support))] = given
        return spread

    def _with_maps(self) -> Matrix:
        """The same matrix, where the library knows the ``mu_map`` of each of its parts."""
        return self

    def _transpose(self) -> Matrix:
        transposed: Matrix = _algebra().Transposed(self)
        return transposed

    def _adjoint(self) -> Matrix:
        return self._transpose()

    def _scaled(self, factor: float = 1, **sides: ArrayLike) -> Matrix:
        scaled: Matrix = _algebra().scale(self, factor, **sides)
        return scaled

    def scale_rows(self, factors: ArrayLike) -> Matrix:
        """``diag(factors) @ A``. The factors are flat, or have the data's shape."""
        is_for_each_half = self.is_complex and 2 * np.size(factors) == self.shape[0]
        if is_for_each_half and self.data_shape[1:]:
            self._in_order(factors, (self.data_shape[0] // 2, *self.data_shape[1:]))
        if is_for_each_half:
            scaled: Matrix = _algebra().multiply(scipy.sparse.diags(np.ravel(factors)), self)
            return scaled
        return self._scaled(rows=self._in_order(factors, self.data_shape))

    def scale_columns(self, factors: ArrayLike) -> Matrix:
        """``A @ diag(factors)``. The factors are flat, or have the image's shape."""
        if np.ndim(factors) == 1:
            factors = self._on_grid(factors)
        return self._scaled(columns=self._in_order(factors, self.image_shape))

    @staticmethod
    def _in_order(factors: ArrayLike, shape: tuple[int, ...]) -> ArrayLike:
        """Refuses an array whose axes would be flattened in the wrong order."""
        given, wanted = ([n for n in sizes if n > 1] for sizes in (np.shape(factors), shape))
        if len(given) == len(wanted) > 1 and given != wanted:
            raise SysmatValueError(f"the factors have the shape {np.shape(factors)}, not {shape}")
        return factors

    def multiply(self, other: Any) -> Matrix:
        """Element by element, with a number, a column ``[rows, 1]`` or a row."""
        shape = np.shape(other)
        if _is_real_number(other):
            return self._scaled(float(other))
        if not _is_matrix(other) and shape == (self.shape[0], 1):
            return self.scale_rows(other)
        if not _is_matrix(other) and shape in ((self.shape[1],), (1, self.shape[1])):
            return self.scale_columns(other)
        raise SysmatValueError(
            f"a matrix of shape {self.shape} is multiplied by a number, a dense column or a dense "
            f"row, not by the shape {shape}; to_scipy() gives one that takes any"
        )

    def dot(self, other: Any) -> Any:
        """With a number or a matrix, a Matrix; with vectors, an array."""
        if _is_real_number(other):
            return self._scaled(float(other))
        if _is_matrix(other) and (isinstance(other, Matrix) or other.shape[1] > 1):
            return _algebra().multiply(self, other)
        return super().dot(other if isinstance(other, LinearOperator) else self._on_grid(other))

    def __rmul__(self, other: Any) -> Any:
        if _is_real_number(other):
            return self._scaled(float(other))
        if _is_matrix(other) and (isinstance(other, Matrix) or other.shape[0] > 1):
            return _algebra().multiply(other, self)
        return super().__rmul__(other)

    def __truediv__(self, other: Any) -> Any:
        if isinstance(other, complex) or _is_real_number(other):
            return self * (1 / other)
        return NotImplemented

    def __neg__(self) -> Matrix:
        return self._scaled(-1)

    def __add__(self, other: Any) -> Any:
        if _is_matrix(other):
            return _algebra().join(_algebra().SUM, [self, other])
        if _is_real_number(other) and other == 0:  # as sum() begins
            return self
        return super().__add__(other)

    def __radd__(self, other: Any) -> Any:
        return self.__add__(other)

    def __rsub__(self, other: Any) -> Any:
        return (-self).__add__(other)

    def __pow__(self, power: Any) -> Any:
        if isinstance(power, int | np.integer) and power > 0:
            return _algebra().join(_algebra().PRODUCT, [self] * int(power))
        return super().__pow__(power)

    def __reduce__(self) -> tuple[Any, ...]:
        """A geometry is pickled as its options, and any other matrix as its .smx file."""
        if self._origin:
            return _regenerate, self._origin
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "A.smx"
            with Call() as call:
                call("matrix_save", self._handles["matrix"], os.fsencode(path), None)
            kept = {k: v for k, v in self._options.items() if k in BACK_END | MAP}
            return _from_bytes, (path.read_bytes(), kept)

    def _product(self, vectors: Floats, is_back: bool) -> Floats:
        given = np.ascontiguousarray(vectors)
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

    def _filter_back(self, vectors: Floats, transposed: bool, window: Mapping[str, Any]) -> Floats:
        """Filtered backprojection of rows of data, or its transpose of rows of images."""
        given = np.ascontiguousarray(vectors, np.float32)
        result = np.empty((len(given), self.shape[not transposed]), np.float32)
        processor = {name: self._options.get(name) for name in ("threads", "isa")}
        with Call() as call:
            arrays = (len(given), given.ctypes.data, result.ctypes.data)
            settings = call.options({**processor, **window})
            call("fbp", self._handles["matrix"], settings, transposed, *arrays)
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
        try:
            return self._unfold(len(rows), "matrix_rows_to_csr", len(rows), rows.ctypes.data)
        except SysmatValueError:
            return None

    def _count(self) -> int:
        if self._nnz is None:
            starts = np.empty(self.shape[0] + 1, np.int64)
            whole = self._with_maps()
            with Call() as call:
                call("matrix_to_csr", whole._handles["matrix"], starts.ctypes.data, None, None)
            self._nnz = int(starts[-1])
        return self._nnz

    def to_scipy(self) -> scipy.sparse.csr_matrix:
        """The whole matrix, unfolded."""
        return self._with_maps()._unfold(self.shape[0], "matrix_to_csr")

    def _options_to_save(self) -> dict[str, Any]:
        return self._options

    def save(self, path: PathLike, **options: Any) -> None:
        """Writes .smx, or the unfolded matrix as .mat, .npz or .mtx."""
        whole = self._with_maps()
        with Call() as call:
            settings = call.options(self._options_to_save() | options)
            call("matrix_save", whole._handles["matrix"], os.fsencode(path), settings)
            call("options_check", settings, self._handles["matrix"])


@lists(MatrixOptions)
def load(path: PathLike | Sequence[PathLike], **options: Unpack[MatrixOptions]) -> Matrix:
    """Opens an .smx file, a recipe, or another program's matrix (``"scan.mat:A"``).

    A list of files, or a pattern such as ``"part*.npz"``, is joined as ``join`` says. Back-end
    options, such as ``backend`` and ``threads``, stay with the matrix.
    """
    if not isinstance(path, str | bytes | os.PathLike):
        if not path:
            raise SysmatValueError("the list of files is empty")
        path = "\n".join(os.fspath(part) for part in path)
    with Call() as call:
        settings = call.options(options)
        handle = call("matrix_open", os.fsencode(path), settings, free=lib.sysmat_matrix_free)
    matrix = Matrix(handle, options)
    _warn_of_matlab_axes(matrix)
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
    """Copies a sparse or dense matrix, and folds the symmetries that it has.

    A complex one gets twice the rows: its real parts, and then its imaginary ones. An array of
    more axes, such as ``[line, y, x]``, is split into rows and columns as a file's is.
    """
    if isinstance(matrix, np.ndarray) and matrix.ndim > 2:
        with Call() as call:
            return load(call.dense_as_file("matrix", matrix), **options)
    by_column = getattr(matrix, "format", "") == "csc"
    sparse = matrix if by_column else scipy.sparse.csr_matrix(matrix)
    sparse.check_format(full_check=False)
    starts = np.ascontiguousarray(sparse.indptr, np.int64)
    indices, index_type = _lend(sparse.indices, np.int64)
    weights, weight_type = _lend(sparse.data, complex if np.iscomplexobj(sparse) else np.float32)
    arrays = (starts.ctypes.data, indices.ctypes.data, index_type, weights.ctypes.data, weight_type)
    with Call() as call:
        arguments = (*sparse.shape, by_column, *arrays, call.options(options))
        handle = call("matrix_from_typed_sparse", *arguments, free=lib.sysmat_matrix_free)
        imported = Matrix(handle, options)
    _warn_of_matlab_axes(imported)
    return imported


def _warn_of_matlab_axes(matrix: Matrix) -> None:
    if lib.sysmat_matrix_has_matlab_axes(matrix._handles["matrix"]):
        warnings.warn(
            "the image's axes come from a MAT-file, and its pixels keep their order. So images are "
            "transposed here, as results, starts and masks: image.T[y, x] goes with A[:, y, x]",
            SysmatWarning,
            stacklevel=3,
        )


def _lend(values: Any, otherwise: Any) -> tuple[Any, int]:
    """An array and its sysmat_number_type. It is copied only if it has none of those types."""
    lent = np.ascontiguousarray(values, None if values.dtype in _NUMBER_TYPES else otherwise)
    return lent, _NUMBER_TYPES.index(lent.dtype)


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
