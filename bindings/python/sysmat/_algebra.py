"""Matrices that are made of others. Nothing is multiplied out.

The library solves with them. Their products are taken here, part by part, so that every expression
shares the weights that its parts have loaded.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from ctypes import c_void_p
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from ._errors import SysmatTypeError, SysmatValueError
from ._library import Call, Floats, as_floats, lib
from ._matrix import BACK_END, MAP, Matrix, from_scipy
from ._sparse import Indices


class Expression(Matrix):
    """A matrix with `parts`. It takes their back-end options, the first part's before the rest."""

    def __init__(self, parts: Sequence[Matrix], call_name: str, *arguments: object) -> None:
        self.parts = tuple(parts)
        with Call() as call:
            given = [call.options(a) if isinstance(a, Mapping) else a for a in arguments]
            handle = call(call_name, *given, free=lib.sysmat_matrix_free)
        options = {k: v for p in parts[::-1] for k, v in p._options.items() if k in BACK_END}
        super().__init__(handle, options)

    def _arguments(self, parts: Sequence[Matrix]) -> tuple[Any, ...]:
        """Those that make the same expression of other parts."""
        raise NotImplementedError

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments(self.parts)

    def _with_maps(self) -> Matrix:
        parts = [_with_own_map(part) for part in self.parts]
        if all(new is old for new, old in zip(parts, self.parts, strict=True)):
            return self
        return type(self)(*self._arguments(parts))

    def _stored_rows(self, rows: Indices) -> scipy.sparse.csr_matrix | None:
        return None

    def _options_to_save(self) -> dict[str, Any]:
        return {k: v for k, v in self._options.items() if k == "threads"}


def _with_own_map(part: Matrix) -> Matrix:
    if part._options.get("mu_map") is None:
        return part._with_maps()
    return Scaled(part, 1, None, None, {k: v for k, v in part._options.items() if k in MAP})


class Transposed(Expression):
    def __init__(self, part: Matrix) -> None:
        super().__init__([part], "matrix_transpose", part._handles["matrix"])

    def _arguments(self, parts: Sequence[Matrix]) -> tuple[Any, ...]:
        return (parts[0],)

    def _product(self, vectors: Floats, is_back: bool) -> Floats:
        return self.parts[0]._product(vectors, not is_back)

    def _transpose(self) -> Matrix:
        return self.parts[0]

    def _count(self) -> int:
        return self.parts[0]._count()


class Scaled(Expression):
    """``factor * diag(rows) @ part @ diag(columns)``. Either array may be None."""

    def __init__(
        self,
        part: Matrix,
        factor: float,
        rows: Floats | None,
        columns: Floats | None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self._factor, self._sides = factor, (rows, columns)
        pointers = [None if side is None else side.ctypes.data for side in self._sides]
        handle = part._handles["matrix"]
        super().__init__([part], "matrix_scale", handle, factor, *pointers, options or {})

    def _arguments(self, parts: Sequence[Matrix]) -> tuple[Any, ...]:
        return parts[0], self._factor, *self._sides

    def _product(self, vectors: Floats, is_back: bool) -> Floats:
        before, after = self._sides[not is_back], self._sides[is_back]
        result = self.parts[0]._product(vectors if before is None else vectors * before, is_back)
        if after is not None:
            result *= after
        result *= np.float32(self._factor)
        return result

    def _stored_rows(self, rows: Indices) -> scipy.sparse.csr_matrix | None:
        stored = self.parts[0]._stored_rows(rows)
        if stored is None:
            return None
        if self._sides[0] is not None:
            stored.data *= np.repeat(self._sides[0][rows], np.diff(stored.indptr))
        if self._sides[1] is not None:
            stored.data *= self._sides[1][stored.indices]
        return stored * np.float32(self._factor)

    def _count(self) -> int:
        keeps_all = self._factor != 0 and all(side is None or side.all() for side in self._sides)
        return self.parts[0]._count() if keeps_all else super()._count()


# As sysmat_joining.
# A stack here is SYSMAT_REAL_VSTACK, whose products can be taken part by part.
PRODUCT, SUM, HSTACK, VSTACK = 0, 1, 3, 4


class Joined(Expression):
    def __init__(self, how: int, parts: Sequence[Matrix]) -> None:
        self._how = how
        handles = (c_void_p * len(parts))(*(part._handles["matrix"] for part in parts))
        super().__init__(parts, "matrix_join", how, len(parts), handles)

    def _arguments(self, parts: Sequence[Matrix]) -> tuple[Any, ...]:
        return self._how, parts

    def _product(self, vectors: Floats, is_back: bool) -> Floats:
        if self._how == PRODUCT:
            for part in self.parts if is_back else self.parts[::-1]:
                vectors = part._product(vectors, is_back)
            return vectors
        if self._how == (HSTACK if is_back else VSTACK):
            return np.hstack([part._product(vectors, is_back) for part in self.parts])
        pieces = [vectors] * len(self.parts)
        if self._how != SUM:
            ends = np.cumsum([part.shape[not is_back] for part in self.parts])
            pieces = np.split(vectors, ends[:-1], axis=1)
        total = np.zeros((len(vectors), self.shape[is_back]), np.float32)
        for part, piece in zip(self.parts, pieces, strict=True):
            total += part._product(piece, is_back)
        return total


def _as_matrix(part: Any) -> Matrix:
    if isinstance(part, Matrix):
        return part
    if scipy.sparse.issparse(part) or isinstance(part, np.ndarray):
        return from_scipy(part)
    raise SysmatTypeError(
        f"expected a sysmat.Matrix, a SciPy sparse matrix or an array, not {type(part).__name__}"
    )


def _join_flat(how: int, parts: Iterable[Matrix]) -> Matrix:
    """A sum of sums is one sum, and so on, so a loop may add any number of parts."""
    flat: list[Matrix] = []
    for part in parts:
        flat += part.parts if isinstance(part, Joined) and part._how == how else [part]
    return Joined(how, flat)


def _gatherer(masked: Matrix) -> Matrix:
    """The matrix that takes the pixels of a support out of its grid."""
    inside = np.ravel(np.asarray(masked.support))
    grid: dict[str, Any] = {"image": masked.image_shape[::-1]} if masked.image_shape[1:] else {}
    return from_scipy(scipy.sparse.identity(inside.sum()), support=inside, symmetry="off", **grid)


def _share_grid(parts: list[Matrix]) -> list[Matrix]:
    """Beside a matrix with a support, a part may have a column for each pixel of that alone."""
    masked = next((part for part in parts if part.support is not None), None)
    if masked is None:
        return parts
    return [
        _join_flat(PRODUCT, [part, _gatherer(masked)])
        if masked._is_count_of_support(part.shape[1])
        else part
        for part in parts
    ]


def _complex_rows(part: Matrix) -> Any:
    """The SciPy matrix that makes complex rows of a part's, which are real or in two halves."""
    if not part.is_complex:
        return scipy.sparse.identity(part.shape[0], complex)
    half = scipy.sparse.identity(part.shape[0] // 2)
    return scipy.sparse.hstack([half, 1j * half])


def _as_complex(rows: Any, matrix: Matrix) -> Matrix:
    return _join_flat(PRODUCT, [from_scipy(rows, symmetry="off"), matrix])


def join(how: int, given: Iterable[Any]) -> Matrix:
    """With any complex part, a stack or a sum is complex, as that of files is."""
    parts = [_as_matrix(part) for part in given]
    if how in (SUM, VSTACK):
        parts = _share_grid(parts)
    complex_rows = [part.shape[0] for part in parts if part.is_complex]
    if complex_rows and how == VSTACK:
        rows = scipy.sparse.block_diag([_complex_rows(part) for part in parts])
        return _as_complex(rows, _join_flat(VSTACK, parts))
    if complex_rows and how != PRODUCT:
        parts = [
            _as_complex(_complex_rows(part), part)
            if not part.is_complex and 2 * part.shape[0] == complex_rows[0]
            else part
            for part in parts
        ]
    return _join_flat(how, parts)


def _factors(values: ArrayLike | None, count: int, noun: str) -> Floats | None:
    if values is None:
        return None
    factors = as_floats(values).flatten()
    if len(factors) != count:
        raise SysmatValueError(f"there are {len(factors)} factors for the {count} {noun}")
    return factors


def scale(
    matrix: Matrix,
    factor: float = 1,
    rows: ArrayLike | None = None,
    columns: ArrayLike | None = None,
) -> Matrix:
    sides = [_factors(rows, matrix.shape[0], "rows"), _factors(columns, matrix.shape[1], "columns")]
    if isinstance(matrix, Scaled):
        factor *= matrix._factor
        for axis, (new, old) in enumerate(zip(sides, matrix._sides, strict=True)):
            if old is not None:
                sides[axis] = old if new is None else new * old
        matrix = matrix.parts[0]
    return Scaled(matrix, factor, sides[0], sides[1])


def _is_diagonal(factor: Any, size: int) -> bool:
    if not scipy.sparse.issparse(factor) or factor.shape != (size, size):
        return False
    if np.iscomplexobj(factor):
        return False
    entries = factor.tocoo()
    return bool(np.array_equal(entries.row, entries.col))


def _times_complex(left: Any, right: Matrix) -> Matrix:
    """`left` has a column for each complex row of `right`."""
    rows = right.shape[0] // 2
    if _is_diagonal(left, rows):
        return scale(right, rows=np.tile(left.diagonal(), 2))
    if not isinstance(left, Matrix):
        return _as_complex(left @ _complex_rows(right), right)
    # (left @ Re) + i (left @ Im)
    halves = [from_scipy(scipy.sparse.eye(rows, 2 * rows, k), symmetry="off") for k in (0, rows)]
    both = _join_flat(VSTACK, [_join_flat(PRODUCT, [left, half]) for half in halves])
    whole = _complex_rows(left)
    combine = scipy.sparse.hstack([whole, 1j * whole])
    return _as_complex(combine, _join_flat(PRODUCT, [both, right]))


def multiply(left: Any, right: Any) -> Matrix:
    """One of them may be a SciPy matrix. A diagonal one is a scaling, which costs far less."""
    if isinstance(right, Matrix) and right.is_complex and 2 * left.shape[1] == right.shape[0]:
        return _times_complex(left, right)
    if isinstance(left, Matrix) and left._is_count_of_support(right.shape[0]):
        gatherer = _gatherer(left)
        after = [gatherer] if right.shape[0] == right.shape[1] else []
        return join(PRODUCT, [left, gatherer.T, right, *after])
    if _is_diagonal(left, right.shape[0]):
        return scale(right, rows=left.diagonal())
    if _is_diagonal(right, left.shape[1]):
        return scale(left, columns=right.diagonal())
    return join(PRODUCT, [left, right])


def vstack(blocks: Iterable[Any]) -> Matrix:
    """The matrices one above another. Any of them may be a SciPy sparse matrix or an array."""
    return join(VSTACK, blocks)


def hstack(blocks: Iterable[Any]) -> Matrix:
    """The matrices side by side. Any of them may be a SciPy sparse matrix or an array."""
    return join(HSTACK, blocks)
