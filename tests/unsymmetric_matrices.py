"""Seeded matrices with no symmetry, of the kinds that people import. None comes from sysmat."""

import numpy as np
import scipy.sparse


def from_rows(rows, columns):
    """From a list of (columns, weights)."""
    starts = np.cumsum([0, *(len(indices) for indices, _ in rows)])
    indices, weights = (np.concatenate(part) for part in zip(*rows, strict=True))
    matrix = scipy.sparse.csr_matrix(
        (weights.astype(np.float32), indices.astype(np.int32), starts), (len(rows), columns)
    )
    matrix.sum_duplicates()
    return matrix


def dense(rng, rows, columns):
    return scipy.sparse.csr_matrix(rng.random((rows, columns), np.float32) + np.float32(0.01))


def tubes(rng, rows, shape, radius, pinholes=0):
    """Gaussian tubes through a grid [z, y, x] or [y, x]: at random, or through a few pinholes
    outside it, from which they widen."""
    shape, axes = np.array(shape), len(shape)
    holes = rng.normal(size=(max(pinholes, 1), axes))
    holes *= shape.max() / np.linalg.norm(holes, axis=1, keepdims=True)
    reach = np.arange(-int(2.2 * radius) - 1, int(2.2 * radius) + 2)
    across = np.stack(np.meshgrid(*[reach] * (axes - 1), indexing="ij"), -1).reshape(-1, axes - 1)
    listed = []
    for row in range(rows):
        point = (rng.random(axes) - 0.5) * 0.9 * shape
        direction = point - holes[row * pinholes // rows] if pinholes else rng.normal(size=axes)
        direction /= np.linalg.norm(direction)
        main = np.argmax(abs(direction))
        point += (shape - 1) / 2
        # The voxels of each plane across the main axis that lie near the line.
        steps = (np.arange(shape[main]) - point[main]) / direction[main]
        voxels = np.rint(point + steps[:, None] * direction)[:, None] + np.insert(
            across, main, 0, 1
        )
        offsets = voxels - point
        along = offsets @ direction
        width = radius * (1 + along / (2 * shape.max())) if pinholes else radius
        squares = ((offsets**2).sum(-1) - along**2) / width**2
        met = (squares < 1) & ((voxels >= 0) & (voxels < shape)).all(-1)
        columns = np.ravel_multi_index(voxels[met].astype(int).T, shape)
        listed.append((columns, np.exp(-2 * squares[met]) * rng.uniform(0.8, 1.2)))
    return from_rows(listed, shape.prod())


def blobs(rng, rows, shape, radius):
    """Discs in a plane [y, x], as in optical tomography."""
    y, x = np.indices(shape).reshape(2, -1)
    listed = []
    for centre_y, centre_x in rng.random((rows, 2)) * shape:
        columns = np.flatnonzero((y - centre_y) ** 2 + (x - centre_x) ** 2 < radius**2)
        listed.append((columns, rng.uniform(0.1, 1, len(columns))))
    return from_rows(listed, len(x))


def shuffled(rng, matrix):
    matrix = matrix[:, rng.permutation(matrix.shape[1])]
    matrix.sort_indices()
    return matrix


def monte_carlo(rng, matrix, share):
    """Keeps the few weights that a short simulation would have found."""
    matrix = matrix.copy()
    matrix.data *= rng.random(matrix.nnz) < share
    matrix.eliminate_zeros()
    return matrix
