"""A Matrix holds one loaded copy through any sequence of products, batches and solves."""

import functools
import logging
import re
import threading
import warnings

import numpy as np
import pytest
import unsymmetric_matrices as kinds
from random_jobs import PET
from reference import CONE, deviation

PARALLEL = {"geometry": "parallel", "image": 24, "views": 24, "bins": 35}
FAN = PARALLEL | {"geometry": "fan", "source_origin": 60, "source_detector": 90}
TIMED = PET | {"tof_bins": 3, "tof_bin_width": 12, "tof_fwhm": 14}
CIRCLE = np.hypot(*np.mgrid[-11.5:12, -11.5:12]) < 11
MLEM = {"algorithm": "mlem", "iterations": 2}
OSEM = {"algorithm": "osem", "subsets": 3, "iterations": 1}


@functools.cache
def outside(name):
    rng = np.random.default_rng(5)
    if name == "dense":
        return kinds.dense(rng, 300, 1003)
    if name == "blobs":
        return kinds.blobs(rng, 2400, (37, 62), 7)
    return kinds.monte_carlo(rng, kinds.dense(rng, 90, 1000), 0.05)


def imported(name, **options):
    return lambda library, folder: library.from_scipy(outside(name), backend="cpu", **options)


def generated(scan):
    return lambda library, folder: library.generate(**scan, backend="cpu")


def stored(scan, memory=None, **options):
    def load(library, folder):
        if not (folder / "A.smx").exists():
            library.generate(**scan).save(folder / "A.smx", **options)
        return library.load(folder / "A.smx", backend="cpu", memory=memory)

    return load


def masked(library, folder):
    inside = library.generate(**PARALLEL).to_scipy()[:, CIRCLE.ravel()]
    return library.from_scipy(inside, support=CIRCLE, backend="cpu")


# How each is opened, and the loads that a solve of 16 slices adds to those of single ones.
MATRICES = {
    "dense": (imported("dense"), 0),
    "block-sparse": (imported("blobs", image="62x37"), 1),
    "sparse": (imported("sparse"), 1),
    "masked": (masked, 1),
    "parallel": (generated(PARALLEL), 0),
    "fan": (generated(FAN), 1),
    "stored parallel": (stored(PARALLEL), 1),
    "runs of four pixels": (stored(PARALLEL | {"symmetry": "off"}), 1),
    "16 bits": (stored(PARALLEL, precision=16), 1),
    "cone": (generated(CONE), 1),
    "pet": (generated(PET), 1),
    "time bins": (generated(TIMED), 0),
}


@pytest.fixture
def loads(library, caplog):
    """Gives the bytes and the copies that the matrix held after each load since the last call."""
    warnings.simplefilter("ignore", library.SysmatWarning)
    caplog.set_level(logging.INFO, "sysmat")

    def since():
        found = re.findall(r"the matrix keeps (\S+) (\S+) in (\d+) cop", caplog.text)
        caplog.clear()
        units = {"bytes": 1, "kB": 1e3, "MB": 1e6}
        return [(float(number) * units[unit], int(copies)) for number, unit, copies in found]

    return since


def check_products(matrix, exact, rng, counts=(1, 16, 1, 5, 21)):
    for count in counts:
        x, y = (rng.normal(size=(length, count)) for length in exact.shape[::-1])
        assert deviation(matrix @ x, exact @ x) < 1e-4, count
        assert deviation(matrix.T @ y, exact.T @ y) < 1e-4, count


def data_for(matrix, count):
    data = np.random.default_rng(count).uniform(1, 2, (count, *matrix.data_shape))
    if count == 1:
        return data[0]
    return data.reshape(count, -1, *data.shape[-2:]) if data.ndim > 4 else data


@pytest.mark.parametrize("name", MATRICES)
def test_one_copy_serves_products_batches_and_solves(library, loads, rng, tmp_path, name):
    def fresh():
        return MATRICES[name][0](library, tmp_path)

    matrix = fresh()
    exact = matrix.to_scipy().astype(np.float64)
    jobs = [(1, MLEM), (1, OSEM), (16, OSEM)]
    expected = [library.solve(fresh(), data_for(matrix, count), **job) for count, job in jobs]
    loads()
    check_products(matrix, exact, rng)
    held = loads()
    assert len(held) == 1
    for (count, job), image, more in zip(jobs, expected, [0, 1, MATRICES[name][1]], strict=True):
        for _ in range(2):
            assert np.array_equal(library.solve(matrix, data_for(matrix, count), **job), image)
            check_products(matrix, exact, rng)
        found = loads()
        assert len(found) == more, (count, job)
        held += found
    assert {copies for _, copies in held} == {1}
    # Two copies would take more than this, at 4 bytes a weight or more.
    assert name != "dense" or max(size for size, _ in held) < 5 * exact.nnz


@pytest.mark.parametrize("name", ["sparse", "stored parallel"])
def test_products_in_a_row_get_their_own_layout(library, loads, rng, tmp_path, name):
    matrix = MATRICES[name][0](library, tmp_path)
    x = rng.uniform(size=matrix.shape[1])
    first = matrix @ x
    library.solve(matrix, data_for(matrix, 16), **OSEM)
    loads()
    results = [matrix @ x for _ in range(40)]
    assert [copies for _, copies in loads()] == [1]
    assert deviation(results[0], first) < 1e-5
    assert np.array_equal(results[-1], first)


def test_expressions_and_callbacks_read_the_same_copy(library, loads, rng, tmp_path):
    matrix, exact = MATRICES["sparse"][0](library, tmp_path), outside("sparse").astype(np.float64)
    library.solve(
        matrix,
        data_for(matrix, 1),
        callback=lambda *_: check_products(matrix, exact, rng, [1, 4]),
        **OSEM,
    )
    check_products(2 * matrix, 2 * exact, rng)
    check_products(matrix @ matrix.T, exact @ exact.T, rng)
    check_products(matrix, exact, rng)
    library.solve(2 * matrix, data_for(matrix, 1), **OSEM)
    assert [copies for _, copies in loads()] == [1]


def test_weights_that_stream_pass_from_user_to_user(library, loads, rng, tmp_path):
    """They have one operator, as on a GPU, so fewer vectors are padded."""
    matrix = stored(PARALLEL, memory="20k", precision=16)(library, tmp_path)
    exact = matrix.to_scipy().astype(np.float64)
    image = library.solve(matrix, data_for(matrix, 16), **OSEM)
    check_products(matrix, exact, rng)
    check_products(matrix.scale_rows(np.full(exact.shape[0], 3)), 3 * exact, rng)
    assert np.array_equal(library.solve(matrix, data_for(matrix, 16), **OSEM), image)
    assert [copies for _, copies in loads()] == [1]


def test_products_and_solves_on_several_threads(library, loads, tmp_path):
    matrix, exact = MATRICES["sparse"][0](library, tmp_path), outside("sparse").astype(np.float64)
    data, done = data_for(matrix, 1), []
    expected = [library.solve(matrix, data, **job) for job in (MLEM, OSEM)]

    def solve():
        for _ in range(10):
            for job, image in zip((MLEM, OSEM), expected, strict=True):
                assert np.array_equal(library.solve(matrix, data, **job), image)
        done.append(True)

    def multiply(factor):
        check_products(factor * matrix, factor * exact, np.random.default_rng(1), [1, 6] * 15)
        done.append(True)

    tasks = [solve, functools.partial(multiply, 2), functools.partial(multiply, 3)]
    threads = [threading.Thread(target=task) for task in tasks]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(done) == 3
