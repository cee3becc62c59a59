"""The habits of a SciPy sparse matrix, from a matrix's products and rows."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike, NDArray
from scipy.sparse.linalg import LinearOperator

from ._errors import SysmatValueError
from ._library import Floats, as_floats

Indices = NDArray[np.int64]


class Sparse(LinearOperator):  # type: ignore[misc]
    def _product(self, vectors: Floats, is_back: bool) -> Floats:
        """A new array, with the product of each row of `vectors`."""
        raise NotImplementedError

    def _stored_rows(self, rows: Indices) -> scipy.sparse.csr_matrix | None:
        """`rows` ascend. None for a matrix whose rows only its products know."""
        raise NotImplementedError

    def _count(self) -> int:
        raise NotImplementedError

    def to_scipy(self) -> scipy.sparse.csr_matrix:
        raise NotImplementedError

    def _multiply(self, vectors: ArrayLike, is_back: bool) -> Floats:
        """Each row of `vectors` is one."""
        given = as_floats(vectors)
        if given.shape[1:] != (self.shape[not is_back],):
            raise SysmatValueError(f"dimension mismatch: {self.shape[not is_back]} values expected")
        return self._product(given, is_back)

    def _matvec(self, x: ArrayLike) -> Floats:
        return self._multiply(np.ravel(x)[None], False).ravel()

    def _rmatvec(self, x: ArrayLike) -> Floats:
        return self._multiply(np.ravel(x)[None], True).ravel()

    def _matmat(self, x: Any) -> Any:
        if not scipy.sparse.issparse(x):
            return self._multiply(x.T, False).T
        if x.shape[1] == 1:
            return self._multiply(x.toarray().T, False).T
        return self.dot(x)

    def _rmatmat(self, x: Any) -> Any:
        if scipy.sparse.issparse(x):
            return self.T._matmat(x)
        return self._multiply(x.T, True).T

    @property
    def nnz(self) -> int:
        """The non-zeros of the unfolded matrix."""
        return self._count()

    def sum(self, axis: int | None = None) -> Any:
        """As a sparse array's: a number, or a vector of the columns' or rows' sums."""
        if axis not in (None, 0, 1, -1, -2):
            raise ValueError(f"axis must be None, 0 or 1, not {axis}")
        along = 1 if axis is None else axis % 2
        sums = self._multiply(np.ones((1, self.shape[along]), np.float32), along == 0)[0]
        return sums.sum(dtype=np.float64) if axis is None else sums

    def _by_products(self, rows: Indices) -> scipy.sparse.csr_matrix:
        parts = []
        for some in np.split(rows, range(16, len(rows), 16)):
            units = np.zeros((len(some), self.shape[0]), np.float32)
            units[np.arange(len(some)), some] = 1
            parts.append(scipy.sparse.csr_matrix(self._multiply(units, True)))
        return scipy.sparse.vstack(parts, "csr")

    def _rows(self, rows: Indices) -> scipy.sparse.csr_matrix:
        """`rows` ascend."""
        stored = self._stored_rows(rows) if len(rows) else None
        return self._by_products(rows) if stored is None else stored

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

    def tocsr(self) -> scipy.sparse.csr_matrix:
        return self.to_scipy()

    def tocsc(self) -> scipy.sparse.csc_matrix:
        return self.to_scipy().tocsc()

    def tocoo(self) -> scipy.sparse.coo_matrix:
        return self.to_scipy().tocoo()

    def toarray(self) -> Any:
        return self.to_scipy().toarray()


def _unpickle_view(matrix: Any, factor: float, is_transposed: bool) -> Any:
    return factor * (matrix.T if is_transposed else matrix)


# Pickles of earlier releases name this for a multiple or a transpose.
View = _unpickle_view
