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


def test_a_grid_that_the_pattern_does_not_show_is_asked_for(sm, rng):
    matrix = random_rays(rng, (12, 12, 1), 500)[:, rng.permutation(144)]
    scipy.sparse.save_npz(sm.folder / "A.npz", matrix)
    data = matrix @ np.ones(144)
    for how in (
        {"post_filter": 2},
        {"algorithm": "map-em", "beta": 1},
        {"algorithm": "asd-pocs"},
        {},
    ):
        sm.solve(data, "A.npz", iterations=1, **how)
        assert ("smoothed as 12x12; give --image" in sm.last.stderr) == bool(how)


def test_negative_weights_are_left_to_methods_that_take_them(sm, rng):
    matrix = rng.normal(size=(90, 16))
    scipy.sparse.save_npz(sm.folder / "A.npz", scipy.sparse.csr_matrix(matrix))
    image = rng.uniform(1, 2, 16)
    given = {"matrix": "A.npz", "data": sm.save("y.npy", matrix @ image), "output": "x.npy"}
    assert "use cgls or pwls" in sm.fails("sysmat-solve", **given)
    sm.run("sysmat-solve", algorithm="sart", status=[0, 1], **given)
    assert "may diverge; use cgls or pwls" in sm.last.stderr
    for how in {"algorithm": "cgls", "iterations": 40}, {"algorithm": "pwls", "beta": 0}:
        assert deviation(sm.solve("y.npy", "A.npz", **how), image) < 1e-3


def test_a_flag_that_is_given_twice(sm, matrix):
    scipy.sparse.save_npz(sm.folder / "a.npz", matrix)
    both = ["--data", "a.npy", "--data=b.npy"]
    assert "--data is given twice" in sm.fails("sysmat-solve", *both, output="x.npy", status=2)
    sm.run("sysmat-gen", "--import=a.npz", "--precision=32", precision=16, output="A.smx")
    assert "as 32 and 16; the last is used" in sm.last.stderr
    assert sm.json("info", "A.smx")["precision"] == 16
