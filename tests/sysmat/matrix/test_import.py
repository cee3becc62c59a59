"""What is found out about a matrix that was made elsewhere."""

import numpy as np
import pytest
import scipy.sparse
from reference import deviation


def random_rays(rng, sizes, count=4000):
    """Thin lines through a grid of NX, NY and NZ, each a row that counts its points in a voxel."""
    sizes = np.array(sizes)
    along = rng.normal(size=(count, 1, 3)) * (sizes > 1)
    along /= np.linalg.norm(along, axis=2, keepdims=True)
    steps = np.arange(-sizes.max(), sizes.max(), 0.5)[:, None]
    points = np.floor(rng.uniform(size=(count, 1, 3)) * sizes + steps * along).astype(int)
    inside = ((points >= 0) & (points < sizes)).all(2)
    columns = np.ravel_multi_index(points[inside].T[::-1], sizes[::-1])
    entries = np.ones(len(columns)), (np.nonzero(inside)[0], columns)
    return scipy.sparse.csr_matrix(entries, shape=(count, sizes.prod()))


@pytest.mark.parametrize("sizes", [(16, 16, 16), (32, 18, 1), (18, 32, 1), (9, 12, 5), (20, 20, 1)])
def test_the_pattern_shows_the_grid(sm, rng, sizes):
    matrix = random_rays(rng, sizes)
    scipy.sparse.save_npz(sm.folder / "A.npz", matrix, compressed=False)
    sm.gen(**{"import": "A.npz"})
    data = matrix @ rng.random(matrix.shape[1])
    for how in {"post_filter": 2}, {"algorithm": "map-em", "beta": 1}:
        stated = sm.solve(data, "A.npz", image="x".join(map(str, sizes)), iterations=2, **how)
        for source in "A.npz", "A.smx":
            assert deviation(sm.solve(data, source, iterations=2, **how), stated.ravel()) < 1e-5
            assert "warning" not in sm.last.stderr


@pytest.mark.parametrize("memory", [None, "1M"])
def test_weights_that_rounding_made_negative_are_0(sm, rng, memory):
    matrix = random_rays(rng, (40, 40, 1))
    noise = -1e-16 * scipy.sparse.random(*matrix.shape, 0.01, rng=rng)
    for name, values in ("A.npz", matrix), ("B.npz", matrix + noise):
        scipy.sparse.save_npz(sm.folder / name, values, compressed=False)
    data = matrix @ rng.random(1600)
    clean = sm.solve(data, "A.npz", iterations=2)
    assert deviation(sm.solve(data, "B.npz", iterations=2, memory=memory), clean) < 1e-6
    assert "are taken as 0" in sm.last.stderr
