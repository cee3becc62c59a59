"""Projection and filtered backprojection as PyTorch modules, with exact derivatives."""

import math
import numbers
import sys
import uuid
import weakref
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import scipy.sparse
import torch

from ._algebra import multiply
from ._errors import SysmatTypeError, SysmatValueError
from ._library import Floats
from ._matrix import Matrix

__all__ = ["FBP", "Projector"]


@dataclass(frozen=True)
class _Map:
    """A matrix, or with a filter its filtered backprojection; or the transpose of either."""

    matrix: Matrix
    transposed: bool
    filter: str = ""
    cutoff: float = 1.0

    @property
    def T(self) -> "_Map":
        return replace(self, transposed=not self.transposed)

    def shapes(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """That it takes and that it gives."""
        image, data = self.matrix.image_shape, self.matrix.data_shape
        return (data, image) if bool(self.filter) != self.transposed else (image, data)

    def multiply(self, rows: Floats) -> Floats:
        if not self.filter:
            return self.matrix._multiply(rows, self.transposed)
        window = {"filter": self.filter, "filter_cutoff": self.cutoff}
        return self.matrix._filter_back(rows, self.transposed, window)


class _Linear(torch.nn.Module):  # type: ignore[misc]
    """A linear map between a matrix's images and its data, in either direction."""

    def __init__(self, matrix: Matrix, transposed: bool) -> None:
        super().__init__()
        if not isinstance(matrix, Matrix):
            raise SysmatTypeError(f"expected a sysmat.Matrix, not {type(matrix).__name__}")
        self.matrix, self.transposed = matrix, transposed

    def _map(self) -> _Map:
        return _Map(self.matrix, self.transposed)

    def forward(self, tensor: torch.Tensor) -> torch.Tensor:
        # torch.compile would try to follow the call into the library. Naming it loads it, slowly.
        if "torch._dynamo" in sys.modules and hasattr(torch, "compiler"):
            return torch.compiler.disable(self._forward)(tensor)
        return self._forward(tensor)

    def _forward(self, tensor: torch.Tensor) -> torch.Tensor:
        linear = self._map()
        given, result = linear.shapes()
        if isinstance(tensor, np.ndarray | list | tuple):
            raise SysmatTypeError(
                f"expected a tensor, not {type(tensor).__name__}; torch.as_tensor makes one"
            )
        if not tensor.is_floating_point():
            raise SysmatTypeError(f"expected a real floating-point tensor, not {tensor.dtype}")
        if tuple(tensor.shape[-len(given) :]) != given:
            if tuple(tensor.shape[-1:]) != (math.prod(given),):
                raise SysmatValueError(
                    f"expected a shape that ends in {given}, not {tuple(tensor.shape)}"
                )
            given, result = (math.prod(given),), (math.prod(result),)
        vectors = _apply(tensor.flatten(-len(given)), linear)
        return vectors.reshape(*tensor.shape[: -len(given)], *result)


class _Product(torch.autograd.Function):  # type: ignore[misc]
    """Along the last axis. Each derivative is this function again, so they compose to any order."""

    @staticmethod
    def forward(vectors: torch.Tensor, linear: _Map) -> torch.Tensor:
        with torch._C._AutoDispatchBelowAutograd():
            return torch.ops.sysmat.product(vectors, *_as_constants(linear))

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        _, ctx.linear = inputs

    @staticmethod
    def backward(ctx: Any, gradient: torch.Tensor) -> tuple[torch.Tensor, None]:
        return _apply(gradient, ctx.linear.T), None

    @staticmethod
    def jvp(ctx: Any, tangent: torch.Tensor, _: None) -> torch.Tensor:
        return _apply(tangent, ctx.linear)

    @staticmethod
    def vmap(
        info: Any, axes: tuple[int, ...], vectors: torch.Tensor, linear: _Map
    ) -> tuple[torch.Tensor, int]:
        return _apply(vectors.movedim(axes[0], 0), linear), 0


class _ProductOfTorch1(_Product):
    """Before torch.func, the forward pass itself got the context."""

    @staticmethod
    def forward(ctx: Any, *inputs: Any) -> torch.Tensor:
        vectors, ctx.linear = inputs
        guard = torch._C._AutoDispatchBelowAutograd()  # which holds for as long as it lives
        try:
            return torch.ops.sysmat.product(vectors, *_as_constants(ctx.linear))
        finally:
            del guard


_apply = (_Product if hasattr(torch.autograd.Function, "setup_context") else _ProductOfTorch1).apply


# A tracer sees only PyTorch's operators, and would keep a result of NumPy's as a constant. So the
# product is an operator. A graph holds no Python object, so it names the matrix.
_NAMES: "weakref.WeakKeyDictionary[Matrix, str]" = weakref.WeakKeyDictionary()
_MATRICES: "weakref.WeakValueDictionary[str, Matrix]" = weakref.WeakValueDictionary()


def _as_constants(linear: _Map) -> tuple[str, bool, str, float]:
    name = _NAMES.get(linear.matrix) or _NAMES.setdefault(linear.matrix, uuid.uuid4().hex)
    _MATRICES[name] = linear.matrix
    return name, linear.transposed, linear.filter, linear.cutoff


def _from_constants(name: str, *rest: Any) -> _Map:
    matrix = _MATRICES.get(name)
    if matrix is None:
        raise SysmatValueError(
            "the matrix of this traced graph is gone; keep its Projector or FBP while the graph "
            "is in use, and trace it again in another process"
        )
    return _Map(matrix, *rest)


def _compute(vectors: torch.Tensor, *constants: Any) -> torch.Tensor:
    rows = vectors.detach().to("cpu", torch.float32).reshape(-1, vectors.shape[-1]).numpy()
    result = _from_constants(*constants).multiply(rows)
    shaped = torch.from_numpy(result.reshape(*vectors.shape[:-1], result.shape[-1]))
    return shaped.to(vectors.device, vectors.dtype).contiguous()


def _compute_shape(vectors: torch.Tensor, *constants: Any) -> torch.Tensor:
    _, result = _from_constants(*constants).shapes()
    return vectors.new_empty((*vectors.shape[:-1], math.prod(result)))


def _differentiate(vectors: torch.Tensor, *constants: Any) -> torch.Tensor:
    return _apply(vectors, _from_constants(*constants))


_OPERATORS = torch.library.Library("sysmat", "DEF")
_OPERATORS.define(
    "product(Tensor vectors, str matrix, bool transposed, str filter, float cutoff) -> Tensor"
)
_OPERATORS.impl("product", _compute, "CompositeExplicitAutograd")
_OPERATORS.impl("product", _compute_shape, "Meta")
_OPERATORS.impl("product", _differentiate, "Autograd")


def _as_operand(other: Any) -> Any:
    """A projector as a Matrix, or a sparse tensor as SciPy's. None for what is no matrix."""
    if isinstance(other, Projector):
        return other.matrix.T if other.transposed else other.matrix
    if isinstance(other, torch.Tensor) and other.layout != torch.strided:
        if other.requires_grad:
            raise SysmatValueError("a factor of a Projector gets no gradient; detach it first")
        listed = other if other.layout == torch.sparse_coo else other.to_sparse_coo()
        entries = listed.cpu().coalesce()
        places = tuple(entries.indices().numpy())
        return scipy.sparse.coo_matrix((entries.values().numpy(), places), tuple(other.shape))
    return other if isinstance(other, Matrix) or scipy.sparse.issparse(other) else None


class Projector(_Linear):
    """Takes ``[..., *image_shape]`` to ``[..., *data_shape]``, or flat vectors to flat ones.

    Batches and channels share each weight. Products are in float32, on the matrix's back end, and
    tensors reach it through the host's memory. ``projector.T`` backprojects.

    ``P @ Q``, ``P + Q``, ``P - Q`` and ``2 * P`` are projectors, whose `matrix` can be solved with.
    Q may also be a sparse tensor, a Matrix or a SciPy sparse matrix.
    """

    def __init__(self, matrix: Matrix, transposed: bool = False) -> None:
        super().__init__(matrix, transposed)

    @property
    def T(self) -> "Projector":
        return Projector(self.matrix, not self.transposed)

    def __matmul__(self, other: Any) -> "Projector":
        right = _as_operand(other)
        return NotImplemented if right is None else Projector(multiply(_as_operand(self), right))

    def __rmatmul__(self, other: Any) -> "Projector":
        left = _as_operand(other)
        return NotImplemented if left is None else Projector(multiply(left, _as_operand(self)))

    def __add__(self, other: Any) -> "Projector":
        term = _as_operand(other)
        return NotImplemented if term is None else Projector(_as_operand(self) + term)

    def __sub__(self, other: Any) -> "Projector":
        term = _as_operand(other)
        return NotImplemented if term is None else Projector(_as_operand(self) - term)

    def __mul__(self, factor: float) -> "Projector":
        if not isinstance(factor, numbers.Real):
            return NotImplemented
        return Projector(_as_operand(self) * factor)

    __rmul__ = __mul__

    def __neg__(self) -> "Projector":
        return self * -1


class FBP(_Linear):
    """Filtered backprojection, or FDK: ``[..., *data_shape]`` to ``[..., *image_shape]``.

    It gives the image of ``solve(matrix, data, algorithm="fbp")``, on the CPU. Its backward pass,
    which is also ``fbp.T``, is the exact transpose of that. A helix has none.
    """

    def __init__(
        self,
        matrix: Matrix,
        filter: Literal["ramp", "shepp-logan", "hann"] = "ramp",
        filter_cutoff: float = 1,
        transposed: bool = False,
    ) -> None:
        super().__init__(matrix, transposed)
        self.filter, self.filter_cutoff = filter, filter_cutoff
        window = {"filter": filter, "filter_cutoff": filter_cutoff}
        # This refuses what it must.
        matrix._filter_back(np.empty((0, matrix.shape[0]), np.float32), False, window)

    @property
    def T(self) -> "FBP":
        return FBP(self.matrix, self.filter, self.filter_cutoff, not self.transposed)

    def _map(self) -> _Map:
        return _Map(self.matrix, self.transposed, self.filter or "ramp", float(self.filter_cutoff))

    def __matmul__(self, other: Any) -> Any:
        raise SysmatTypeError(
            "FBP has no matrix to multiply; call it, or chain it with torch.nn.Sequential"
        )

    __rmatmul__ = __matmul__
