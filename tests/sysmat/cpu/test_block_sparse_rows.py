"""The operator for matrices with no symmetry, against SciPy in float64."""

import functools
import logging
import re
import subprocess

import numpy as np
import pytest
import scipy.sparse
import unsymmetric_matrices as kinds
from conftest import BUILD
from mpi import launch, needs_mpi


def with_gaps(matrix):
    """Some rows and columns are empty."""
    rows, columns = (scipy.sparse.diags(1.0 * (np.arange(n) % 97 != 5)) for n in matrix.shape)
    matrix = (rows @ matrix @ columns).astype(np.float32).tocsr()
    matrix.eliminate_zeros()
    return matrix


def pinhole(rng):
    return kinds.tubes(rng, 1200, (13, 17, 15), 3.0, pinholes=12)


def thinned(rng):
    return kinds.monte_carlo(rng, kinds.tubes(rng, 1500, (19, 21, 20), 5.0), 0.3)


# No size is a multiple of an octet's.
CASES = {
    "dense": (lambda rng: kinds.dense(rng, 301, 1003), None, "8 consecutive columns"),
    "rays": (lambda rng: kinds.tubes(rng, 7000, (43, 54), 1.2), "54x43", "8 pixels along a ray"),
    "blobs": (lambda rng: kinds.blobs(rng, 2500, (37, 62), 7), "62x37", "4x2 pixels"),
    "pinhole": (pinhole, "15x17x13", "2x2x2 voxels"),
    "thinned": (thinned, "20x21x19", "2x2x2 voxels"),
    "shuffled": (lambda rng: kinds.shuffled(rng, pinhole(rng)), None, "8 columns that share rows"),
}


@functools.cache
def case_matrix(name):
    return with_gaps(CASES[name][0](np.random.default_rng(11)))


def store(sm, matrix, image=None):
    scipy.sparse.save_npz(sm.folder / "A.npz", matrix, compressed=False)
    sm.run("sysmat-gen", "--import", "A.npz", image=image, output="A.smx")
    sm.defaults = {"backend": "cpu"}
    return matrix.astype(np.float64)


def store_case(sm, name):
    return store(sm, case_matrix(name), CASES[name][1])


def layout_of(sm):
    found = re.search(r"block-sparse rows hold (\S+) weights for each (.*), in", sm.last.stderr)
    return found and found[2]


def assert_close(ours, theirs, tolerance=1e-5):
    assert np.abs(ours.ravel() - theirs.ravel()).max() < tolerance * np.abs(theirs).max()


def osem(matrix, data, subsets, iterations, factor=1.0, additive=0.0):
    factor, additive = np.broadcast_arrays(factor, additive, data)[:2]
    x = 1.0 * (matrix.T @ factor > 0)
    for rows in [slice(k, None, subsets) for k in range(subsets)] * iterations:
        part = scipy.sparse.diags(factor[rows]) @ matrix[rows]
        expected, seen = part @ x + additive[rows], part.T @ np.ones(part.shape[0])
        back = part.T @ np.divide(data[rows], expected, out=0 * expected, where=expected > 0)
        x *= np.divide(back, seen, out=np.ones_like(x), where=seen > 0)
    return x


@pytest.mark.parametrize("name", CASES)
def test_each_layout_on_each_instruction_set(sm, rng, name):
    matrix = store_case(sm, name)
    x, y = rng.normal(size=matrix.shape[1]), rng.normal(size=matrix.shape[0])
    for isa in ["portable", "auto"]:
        assert_close(sm.project(x, isa=isa), matrix @ x)
        assert layout_of(sm) == CASES[name][2]
        assert_close(sm.backproject(y, isa=isa), matrix.T @ y)


@pytest.mark.parametrize("name", CASES)
def test_subsets_with_factors(sm, rng, name):
    matrix = store_case(sm, name)
    data, factor, additive = rng.uniform(1, 9, (3, matrix.shape[0]))
    image = sm.solve(
        data,
        algorithm="osem",
        subsets=2,
        subset_scheme="interleaved",
        iterations=2,
        start=1,
        normalization=factor,
        additive=additive,
    )
    assert layout_of(sm) == CASES[name][2]
    assert_close(image, osem(matrix, data, 2, 2, factor, additive), 1e-4)


@pytest.mark.parametrize("algorithm", ["mlem", "sirt", "cgls", "sart", "cosem", "pwls"])
def test_the_same_bytes_with_any_memory(sm, rng, algorithm):
    matrix = store_case(sm, "pinhole")
    data = matrix @ rng.uniform(1, 2, matrix.shape[1])
    data[::50] = np.nan
    options = {"algorithm": algorithm, "iterations": 3, "report": "report.json"}
    if algorithm in ["sart", "cosem", "pwls"]:
        options["subsets"] = 2
    held = sm.solve(data, **options)
    assert layout_of(sm)
    objective = sm.report()["iterations"][-1]["residual"]
    for memory in ["1M", int(0.9 * sm.report()["resident_bytes"])]:
        assert sm.solve(data, memory=memory, **options).tobytes() == held.tobytes()
        assert layout_of(sm)
        assert sm.report()["streamed_blocks"] > 0
        assert sm.report()["iterations"][-1]["residual"] == objective


@pytest.mark.threads
def test_groups_of_held_and_streamed_rows(sm):
    sm.gen(geometry="parallel", image=160, views=120, bins=230, symmetry="off")
    data = np.arange(120 * 230).reshape(120, 230) % 7
    options = {"algorithm": "osem", "subsets": 2, "iterations": 1, "backend": "cpu"}
    held = sm.solve(data, report="report.json", **options)
    memory = sm.report()["resident_bytes"]
    mixed = sm.solve(data, memory=int(memory), threads=2, report="report.json", **options)
    assert layout_of(sm)
    assert 0 < sm.report()["streamed_blocks"] < sm.report()["blocks"]
    assert mixed.tobytes() == held.tobytes()


def test_with_no_scratch_file_row_segments_decode_the_matrix_again(sm, rng):
    matrix = store_case(sm, "pinhole")
    x = rng.normal(size=matrix.shape[1])
    sm.env = sm.env | {"TMPDIR": str(sm.folder / "absent")}
    assert_close(sm.project(x, memory="1M"), matrix @ x)
    assert not layout_of(sm)


def test_counts_keep_row_segments_where_octets_would_lose(sm, rng):
    sparse = kinds.monte_carlo(rng, kinds.dense(rng, 700, 8000), 0.05)
    assert sparse.nnz > 1 << 18
    matrix = store(sm, sparse, "20x20x20")
    x = rng.normal(size=matrix.shape[1])
    assert_close(sm.project(x), matrix @ x)
    assert not layout_of(sm)
    # Each subset would pack the whole image for a few rows.
    matrix = store_case(sm, "rays")
    sm.solve(np.ones(matrix.shape[0]), algorithm="osem", subsets=500, iterations=1)
    assert not layout_of(sm)


def test_a_window_of_more_than_65536_octets(sm, rng):
    matrix = store(sm, kinds.dense(rng, 9, 8 * 65536 + 11))
    x, y = rng.normal(size=matrix.shape[1]), rng.normal(size=matrix.shape[0])
    assert_close(sm.project(x), matrix @ x, 1e-4)
    assert layout_of(sm)
    assert_close(sm.backproject(y), matrix.T @ y)


@pytest.mark.threads
@pytest.mark.parametrize("name", ["rays", "shuffled"])
def test_the_same_bytes_on_64_threads(sm, rng, name):
    matrix = store_case(sm, name)
    data = rng.uniform(1, 9, matrix.shape[0])
    images = [
        sm.solve(data, algorithm="osem", subsets=2, iterations=2, threads=threads).tobytes()
        for threads in [1, 3, 64]
    ]
    assert layout_of(sm)
    assert images[0] == images[1] == images[2]


@pytest.mark.parametrize("slices", [2, 19])
@pytest.mark.parametrize("name", ["dense", "rays", "shuffled"])
def test_a_stack(sm, rng, name, slices):
    matrix = store_case(sm, name)
    data = rng.uniform(1, 9, (slices, matrix.shape[0]))
    expected = np.array([osem(matrix, y, 1, 2) for y in data])
    for isa in ["portable", "auto"]:
        assert_close(sm.solve(data, algorithm="mlem", iterations=2, start=1, isa=isa), expected)
        assert bool(layout_of(sm)) == (slices == 2 or name == "dense")


@pytest.mark.parametrize("name", ["pinhole", "dense"])
def test_one_load_serves_single_products_and_batches(sm, library, rng, caplog, name):
    exact = store_case(sm, name)
    with caplog.at_level(logging.INFO, "sysmat"):
        matrix = library.load(sm.folder / "A.smx", backend="cpu")
        for count in 1, 16, 1, 40:
            x = rng.normal(size=(exact.shape[1], count))
            assert_close(matrix @ x, exact @ x)
    assert caplog.text.count("block-sparse rows hold") == 1


@needs_mpi
def test_ranks_share_the_blocks(sm, rng):
    matrix = store(sm, kinds.dense(rng, 900, 1003))
    data = rng.uniform(1, 9, matrix.shape[0])
    launch(sm, 2)
    image = sm.solve(data, algorithm="osem", subsets=2, subset_scheme="interleaved", iterations=2)
    assert layout_of(sm)
    assert_close(image, osem(matrix, data, 2, 2), 1e-4)


@pytest.mark.slow
def test_each_allocation_can_fail(sm):
    matrix = store_case(sm, "shuffled")
    words = ["sysmat", "backproject", sm.save("y.npy", np.ones(matrix.shape[0])), "-o", "x.npy"]
    result = subprocess.run(
        [BUILD / "tests/fail_allocation", "x.npy", *words, "--matrix=A.smx", "--backend=cpu"],
        cwd=sm.folder,
        env=sm.env | {"OMP_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == 0, result.stderr[-3000:]
    assert "8 columns that share rows" in result.stderr
