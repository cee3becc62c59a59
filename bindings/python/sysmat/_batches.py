"""Tells a batch of sinograms, as a Projector gives it, from a stack [view, slice, bin]."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import lsqr

from ._library import Floats, as_floats
from ._matrix import Matrix


def _misfit(matrix: Matrix, batch: Floats) -> float:
    """The share of a few sinograms that no image explains."""
    some = np.nan_to_num(batch[len(batch) // 6 :: max(len(batch) // 3, 1)], posinf=0, neginf=0)
    left = [lsqr(matrix, y.ravel(), atol=0, btol=0, iter_lim=25)[3] for y in some]
    return float(np.linalg.norm(left) / max(float(np.linalg.norm(some)), 1e-30))


def _is_batch(matrix: Matrix, values: Floats, is_tensor: bool) -> bool:
    """Both orders fit its shape, but only in one are the slices the projections of an image."""
    as_batch, as_stack = _misfit(matrix, values), _misfit(matrix, values.swapaxes(0, 1))
    is_batch = as_batch <= 2 * as_stack if is_tensor else as_batch < as_stack / 2
    logging.getLogger("sysmat").info(
        "with as many slices as views, the data are taken as %s; axes= says otherwise",
        "[slice, view, bin]" if is_batch else "[view, slice, bin]",
    )
    return is_batch


def settle_axes(
    matrix: Matrix, data: ArrayLike, options: Mapping[str, Any]
) -> tuple[ArrayLike, dict[str, Any]]:
    """The data, and the options that say their order, where their shape does not."""
    shape, sinogram = np.shape(data), matrix.data_shape
    is_stated = options.get("axes") or options.get("views_per_volume")
    if len(sinogram) != 2 or len(shape) < 3 or shape[-2:] != sinogram or is_stated:
        return data, {}
    batch = as_floats(data).reshape(-1, *sinogram)
    may_be_stack = len(shape) == 3 and len(batch) == sinogram[0]
    if may_be_stack and (
        options.get("white") is not None or not _is_batch(matrix, batch, hasattr(data, "detach"))
    ):
        return batch, {}
    if len(shape) == 3 and len(batch) not in sinogram:
        return batch, {}
    return batch, {"axes": "slice,view,bin"} if len(batch) > 1 else {}
