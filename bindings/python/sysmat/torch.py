"""Projection and filtered backprojection as PyTorch modules, with exact derivatives."""

import math
import numbers
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import scipy.sparse
import torch

from ._algebra import multiply
from ._errors import SysmatTypeError, SysmatValueError
from ._library import Floats
from ._matrix import Matrix

__all__ = ["FBP", "Projector"]

Multiply = Callable[[Floats, bool], Floats]


class _Linear(torch.nn.Module):  # type: ignore[misc]
    """A linear map between a matrix's images and its data, in either direction."""

    def __init__(self, matrix: Matrix, transposed: bool) -> None:
        super().__init__()
        if not isinstance(matrix, Matrix):
            raise SysmatTypeError(f"expected a sysmat.Matrix, not {type(matrix).__name__}")
        self.matrix, self.transposed = matrix, transposed

    def _shapes(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """That it takes and that it gives, unless it is transposed."""
        raise NotImplementedError

    def _multiply(self, rows: Floats, transposed: bool) -> Floats:
        raise NotImplementedError

    def forward(self, tensor: torch.Tensor) -> torch.Tensor:
        shapes = self._shapes()
        given, result = shapes[self.transposed], shapes[not self.transposed]
        if not tensor.is_floating_point():
            raise SysmatTypeError(f"expected a real floating-point tensor, not {tensor.dtype}")
        if tuple(tensor.shape[-len(given) :]) != given:
            if tuple(tensor.shape[-1:]) != (math.prod(given),):
                raise SysmatValueError(
                    f"expected a shape that ends in {given}, not {tuple(tensor.shape)}"
                )
            given, result = (math.prod(given),), (math.prod(result),)
        vectors = _apply(tensor.flatten(-len(given)), self._multiply, self.transposed)
        return vectors.reshape(*tensor.shape[: -len(given)], *result)


class _Product(torch.autograd.Function):  # type: ignore[misc]
    """Along the last axis. Each derivative is this function again, so they compose to any order."""

    @staticmethod
    def forward(vectors: torch.Tensor, multiply: Multiply, transposed: bool) -> torch.Tensor:
        rows = vectors.detach().to("cpu", torch.float32).reshape(-1, vectors.shape[-1]).numpy()
        result = multiply(rows, transposed)
        shaped = torch.from_numpy(result.reshape(*vectors.shape[:-1], result.shape[-1]))
        return shaped.to(vectors.device, vectors.dtype)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
        _, ctx.multiply, ctx.transposed = inputs

    @staticmethod
    def backward(ctx: Any, gradient: torch.Tensor) -> tuple[torch.Tensor, None, None]:
        return _apply(gradient, ctx.multiply, not ctx.transposed), None, None

    @staticmethod
    def jvp(ctx: Any, tangent: torch.Tensor, *_: None) -> torch.Tensor:
        return _apply(tangent, ctx.multiply, ctx.transposed)

    @staticmethod
    def vmap(
        info: Any, axes: tuple[int, ...], vectors: torch.Tensor, *rest: Any
    ) -> tuple[torch.Tensor, int]:
        return _apply(vectors.movedim(axes[0], 0), *rest), 0


class _ProductOfTorch1(_Product):
    """Before torch.func, the forward pass itself got the context."""

    @staticmethod
    def forward(ctx: Any, *inputs: Any) -> torch.Tensor:
        _Product.setup_context(ctx, inputs, None)
        return _Product.forward(*inputs)


_apply = (_Product if hasattr(torch.autograd.Function, "setup_context") else _ProductOfTorch1).apply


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

    def _shapes(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        return self.matrix.image_shape, self.matrix.data_shape

    def _multiply(self, rows: Floats, transposed: bool) -> Floats:
        return self.matrix._multiply(rows, transposed)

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
        self._multiply(np.empty((0, matrix.shape[0]), np.float32), False)  # refuses what it must

    @property
    def T(self) -> "FBP":
        return FBP(self.matrix, self.filter, self.filter_cutoff, not self.transposed)

    def _shapes(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        return self.matrix.data_shape, self.matrix.image_shape

    def _multiply(self, rows: Floats, transposed: bool) -> Floats:
        window = {"filter": self.filter, "filter_cutoff": self.filter_cutoff}
        return self.matrix._filter_back(rows, transposed, window)
