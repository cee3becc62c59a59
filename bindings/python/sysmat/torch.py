"""A system matrix as a PyTorch module, with its exact transpose as the backward pass."""

import math
import numbers
from typing import Any

import scipy.sparse
import torch

from ._algebra import multiply
from ._errors import SysmatTypeError, SysmatValueError
from ._matrix import Matrix

__all__ = ["Projector"]


class _Product(torch.autograd.Function):  # type: ignore[misc]
    """For rows of vectors. Its backward pass is itself, so gradients of any order work."""

    @staticmethod
    def forward(ctx: Any, vectors: torch.Tensor, matrix: Matrix, is_back: bool) -> torch.Tensor:
        ctx.matrix, ctx.is_back = matrix, is_back
        result = matrix._multiply(vectors.detach().to("cpu", torch.float32).numpy(), is_back)
        return torch.from_numpy(result).to(vectors.device, vectors.dtype)

    @staticmethod
    def backward(ctx: Any, gradient: torch.Tensor) -> tuple[torch.Tensor, None, None]:
        return _Product.apply(gradient, ctx.matrix, not ctx.is_back), None, None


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


class Projector(torch.nn.Module):  # type: ignore[misc]
    """Takes ``[..., *image_shape]`` to ``[..., *data_shape]``, or flat vectors to flat ones.

    Batches and channels share each weight. Products are in float32, on the matrix's back end, and
    tensors reach it through the host's memory. ``projector.T`` backprojects.

    ``P @ Q``, ``P + Q``, ``P - Q`` and ``2 * P`` are projectors, whose `matrix` can be solved with.
    Q may also be a sparse tensor, a Matrix or a SciPy sparse matrix.
    """

    def __init__(self, matrix: Matrix, transposed: bool = False) -> None:
        super().__init__()
        if not isinstance(matrix, Matrix):
            raise SysmatTypeError(f"expected a sysmat.Matrix, not {type(matrix).__name__}")
        self.matrix, self.transposed = matrix, transposed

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

    def forward(self, tensor: torch.Tensor) -> torch.Tensor:
        shapes = (self.matrix.image_shape, self.matrix.data_shape)
        given, result = shapes[self.transposed], shapes[not self.transposed]
        if not tensor.is_floating_point():
            raise SysmatTypeError(f"expected a real floating-point tensor, not {tensor.dtype}")
        if tuple(tensor.shape[-len(given) :]) != given:
            if tuple(tensor.shape[-1:]) != (math.prod(given),):
                raise SysmatValueError(
                    f"expected a shape that ends in {given}, not {tuple(tensor.shape)}"
                )
            given, result = (math.prod(given),), (math.prod(result),)
        rows = _Product.apply(tensor.reshape(-1, math.prod(given)), self.matrix, self.transposed)
        return rows.reshape(*tensor.shape[: -len(given)], *result)
