"""The habits of a SciPy sparse matrix, for a matrix and for its multiples and transpose."""

from __future__ import annotations

import contextlib
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray
from scipy.sparse.linalg import LinearOperator

from ._errors import SysmatValueError
from ._library import Floats

if TYPE_CHECKING:
    from ._matrix import Matrix

Indices = NDArray[np.int64]


def _is_real_number(value: Any) -> bool:
    return bool(np.isscalar(value)) and not isinstance(value, str) and np.isrealobj(value)


class Sparse(LinearOperator):  # type: ignore[misc]
    """`_factor` times a Matrix, or its transpose."""

    _factor, _is_transposed = 1.0, False

    def _base(self) -> Matrix:
        raise NotImplementedError

    def _times(self, vectors: ArrayLike, is_back: bool) -> Floats:
        result = self._base()._multiply(vectors, is_back != self._is_transposed)
        return result if self._factor == 1 else result * np.float32(self._factor)

    def _matvec(self, x: ArrayLike) -> Floats:
        return self._times(np.ravel(x)[None], False).ravel()

    def _rmatvec(self, x: ArrayLike) -> Floats:
        return self._times(np.ravel(x)[None], True).ravel()

    def _matmat(self, x: Any) -> Any:
        if not scipy.sparse.issparse(x):
            return self._times(x.T, False).T
        if x.shape[1] == 1:
            return self._times(x.toarray().T, False).T
        return self._transpose()._combine_rows(x.T.tocsr()).T

    def _rmatmat(self, x: Any) -> Any:
        return self._transpose()._matmat(x)

    def _combine_rows(self, weights: Any) -> Any:
        """``weights @ self`` as a sparse matrix, from only the rows that it takes."""
        taken = np.unique(weights.indices).astype(np.int64)
        if self._is_transposed and len(taken) > 16:
            with contextlib.suppress(SysmatValueError):
                return weights @ self.to_scipy()
        return weights[:, taken] @ self._rows(taken)

    def _transpose(self) -> Sparse:
        return View(self._base(), self._factor, not self._is_transposed)

    _adjoint = _transpose

    def __mul__(self, other: Any) -> Any:
        if _is_real_number(other):
            return View(self._base(), self._factor * float(other), self._is_transposed)
        return super().__mul__(other)

    def __rmul__(self, other: Any) -> Any:
        return self * other if _is_real_number(other) else super().__rmul__(other)

    def __truediv__(self, other: Any) -> Any:
        return (
            self * (1 / other)
            if isinstance(other, complex) or _is_real_number(other)
            else NotImplemented
        )

    def __neg__(self) -> Any:
        return self * -1

    @property
    def nnz(self) -> int:
        """The non-zeros of the unfolded matrix."""
        return self._base()._count()

    def sum(self, axis: int | None = None) -> Any:
        """As a sparse array's: a number, or a vector of the columns' or rows' sums."""
        if axis not in (None, 0, 1, -1, -2):
            raise ValueError(f"axis must be None, 0 or 1, not {axis}")
        along = 1 if axis is None else axis % 2
        sums = self._times(np.ones((1, self.shape[along]), np.float32), along == 0)[0]
        return sums.sum(dtype=np.float64) if axis is None else sums

    def _by_products(self, rows: Indices) -> scipy.sparse.csr_matrix:
        parts = []
        for some in np.split(rows, range(16, len(rows), 16)):
            units = np.zeros((len(some), self.shape[0]), np.float32)
            units[np.arange(len(some)), some] = 1
            parts.append(scipy.sparse.csr_matrix(self._times(units, True)))
        return scipy.sparse.vstack(parts, "csr")

    def _rows(self, rows: Indices) -> scipy.sparse.csr_matrix:
        """`rows` ascend."""
        stored = None if self._is_transposed or not len(rows) else self._base()._stored_rows(rows)
        return self._by_products(rows) if stored is None else stored * np.float32(self._factor)

    def __getitem__(self, key: Any) -> Any:
        """Rows, and perhaps columns of them, as a CSR matrix."""
        if isinstance(key, tuple) and len(key) != 2:
            raise IndexError("a matrix takes one index or two")
        rows, columns = key if isinstance(key, tuple) else (key, slice(None))
        if isinstance(rows, slice) and rows == slice(None) and not isinstance(columns, slice):
            return self.T[columns].T.tocsr()
        chosen = np.arange(self.shape[0])[rows]
        distinct, places = np.unique(chosen, return_inverse=True)
        return self._rows(distinct)[places.reshape(np.shape(chosen))[()], columns]

    def to_scipy(self) -> scipy.sparse.csr_matrix:
        """The whole matrix, unfolded."""
        whole = self._base().to_scipy() * np.float32(self._factor)
        return whole.T.tocsr() if self._is_transposed else whole

    def tocsr(self) -> scipy.sparse.csr_matrix:
        return self.to_scipy()

    def toarray(self) -> Any:
        return self.to_scipy().toarray()


class View(Sparse):
    """A multiple or the transpose of a Matrix, which shares its weights."""

    def __init__(self, matrix: Matrix, factor: float, is_transposed: bool) -> None:
        self._matrix, self._factor, self._is_transposed = matrix, factor, is_transposed
        super().__init__(np.float32, matrix.shape[:: -1 if is_transposed else 1])

    def _base(self) -> Matrix:
        return self._matrix

    def __reduce__(self) -> tuple[Any, ...]:
        return View, (self._matrix, self._factor, self._is_transposed)
