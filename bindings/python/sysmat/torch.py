"""A system matrix as a PyTorch module, with its exact transpose as the backward pass."""

import math
from typing import Any

import torch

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


class Projector(torch.nn.Module):  # type: ignore[misc]
    """Takes ``[..., *image_shape]`` to ``[..., *data_shape]``, or flat vectors to flat ones.

    Batches and channels share each weight. Products are in float32, on the matrix's back end, and
    tensors reach it through the host's memory. ``projector.T`` backprojects.
    """

    def __init__(self, matrix: Matrix, transposed: bool = False) -> None:
        super().__init__()
        if not isinstance(matrix, Matrix):
            raise SysmatTypeError(f"expected a sysmat.Matrix, not {type(matrix).__name__}")
        self.matrix, self.transposed = matrix, transposed

    @property
    def T(self) -> "Projector":
        return Projector(self.matrix, not self.transposed)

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
