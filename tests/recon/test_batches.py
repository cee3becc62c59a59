"""Many right-hand sides for a 3D matrix give the images that each gives alone."""

import numpy as np
import pytest
import scipy.sparse
import unsymmetric_matrices as kinds
from random_jobs import PET, SPECT, Dice, draw_ct, draw_emission, draw_inputs, draw_method
from reference import CONE, deviation

TIMED = PET | {"tof_bins": 3, "tof_bin_width": 12, "tof_fwhm": 14}
SCANS = {
    "cone": CONE,
    "cone, unfolded": CONE | {"symmetry": "off"},
    "footprint": CONE | {"model": "footprint"},
    "pet": PET,
    "time bins": TIMED,
    "spect": SPECT,
}
SEEDS = [*range(16), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(16, 80))]


def shapes_of(sm):
    facts = sm.json("info", "A.smx")
    data = facts["data_shape"]
    return tuple(facts["image_shape"]), (int(np.prod(data[:-2])), *data[-2:])


@pytest.mark.parametrize("seed", SEEDS)
def test_random_jobs(sm, seed):
    dice = Dice([seed, 2])
    kind = dice.pick("cone", "pet", "pet", "spect")
    job = draw_ct(dice, kind) if kind == "cone" else draw_emission(dice, kind)
    job.method = draw_method(dice, job)
    # These two share their step sizes across a stack, and a chosen prior is one for all.
    while job.method["algorithm"] in ("cgls", "asd-pocs"):
        job.method = draw_method(dice, job)
    if job.method["algorithm"] in ("map-em", "svrg", "pwls"):
        job.method |= {"beta": 0.05, "prior": "tikhonov"}
    flags = job.method | draw_inputs(dice, job)
    if kind == "pet":
        flags |= dice.some(0.5, efficiencies=dice.values(0.8, 1.2, (3, 24)))
    sm.gen(
        **job.geometry,
        **(
            {"rows": len(job.data[0]), "views": len(job.data), "bins": 24} if kind == "cone" else {}
        ),
    )
    count = dice.pick(2, 3, 5)
    batch = job.data * dice.values(0.7, 1.3, (count, *job.data.shape))
    own = {}
    if "normalization" in flags and dice.pick(False, True):
        own["normalization"] = dice.values(0.8, 1.2, (count, *flags.pop("normalization").shape))
    alone = [
        sm.solve(data, **flags, **{name: value[i] for name, value in own.items()})
        for i, data in enumerate(batch)
    ]
    batch = batch.reshape(count, -1, *batch.shape[-2:])
    together = sm.solve(batch, **flags, **own, **dice.some(0.4, slab=2))
    assert together.shape == (count, *job.image_shape)
    for image, expected in zip(together, alone, strict=True):
        assert deviation(image, expected) < 1e-4, (job.method, list(flags))


@pytest.mark.parametrize("scan", SCANS)
def test_products(sm, rng, scan):
    sm.gen(**SCANS[scan])
    image_shape, data_shape = shapes_of(sm)
    images = rng.uniform(size=(3, *image_shape))
    data = sm.project(images)
    assert data.shape == (3, *data_shape)
    assert deviation(data[2].ravel(), sm.project(images[2]).ravel()) < 1e-5
    assert deviation(sm.backproject(data)[1], sm.backproject(data[1])) < 1e-5


@pytest.mark.parametrize("on_the_fly", [False, True])
@pytest.mark.parametrize("scan", ["cone", "pet"])
def test_on_each_back_end_against_scipy(anywhere, rng, scan, on_the_fly):
    sm = anywhere
    matrix = sm.matrix(**SCANS[scan])
    image_shape, data_shape = shapes_of(sm)
    images, data = rng.uniform(size=(3, *image_shape)), rng.uniform(size=(3, *data_shape))
    if on_the_fly and sm.defaults["backend"] != "cpu":
        flags = sm.defaults | {"matrix": "A.smx", "on_the_fly": True, "output": "x.npy"}
        message = sm.fails("sysmat-solve", data=sm.save("y.npy", data), **flags)
        assert "one volume at a time" in message
        thin = sm.solve(data, on_the_fly=True, iterations=2, slab=1)
        assert deviation(thin, sm.solve(data, iterations=2)) < 1e-4
        return
    forward = sm.project(images, on_the_fly=on_the_fly).reshape(3, -1)
    assert deviation(forward, images.reshape(3, -1) @ matrix.T) < 1e-4
    back = sm.backproject(data, on_the_fly=on_the_fly).reshape(3, -1)
    assert deviation(back, data.reshape(3, -1) @ matrix) < 1e-4


def test_an_imported_matrix_with_a_detector(sm, rng):
    matrix = scipy.sparse.random(4 * 3 * 5, 2 * 3 * 4, 0.4, "csr", random_state=rng)
    scipy.sparse.save_npz(sm.folder / "A.npz", matrix)
    data = rng.uniform(size=(7, 4, 3, 5))
    for given in data, data.reshape(7, -1):
        images = sm.backproject(given, matrix="A.npz", image="4x3x2", views=4, bins=5)
        assert images.shape == (7, 2, 3, 4)
        assert deviation(images.reshape(7, -1), data.reshape(7, -1) @ matrix) < 1e-5


@pytest.mark.threads
def test_slices_threads_and_a_check(sm, rng):
    sm.gen(**PET)
    data = rng.uniform(1, 9, (5, *shapes_of(sm)[1]))
    whole = sm.solve(data, iterations=2, threads=1, check=True, report="report.json")
    assert "5 sets of data" in sm.last.stderr
    assert sm.solve(data, iterations=2, threads=64).tobytes() == whole.tobytes()
    assert deviation(sm.solve(data, iterations=2, slices="1:3"), whole[1:3]) < 1e-5


def test_what_is_no_batch_is_refused(sm, rng):
    sm.gen(**PET)
    image_shape, data_shape = shapes_of(sm)
    solve = {"matrix": "A.smx", "output": "x.npy"}
    long = sm.save("long.npy", np.ones((2 * data_shape[0], *data_shape[1:])))
    assert "shape" in sm.fails("sysmat-solve", data=long, **solve)
    batch = sm.save("batch.npy", np.ones((2, *data_shape)))
    masks = sm.save("masks.npy", np.ones((3, *image_shape)))
    assert "3 slices, and the data have 2" in sm.fails(
        "sysmat-solve", data=batch, mask=masks, **solve
    )
    assert "several volumes" in sm.fails("sysmat", "simulate", masks, counts=100, **solve)


@pytest.mark.parametrize("scan", ["cone, unfolded", "pet", "time bins"])
def test_python(sm, library, rng, scan):
    matrix = library.load(sm.folder / sm.gen(**SCANS[scan]))
    images = rng.uniform(size=(5, *matrix.image_shape))
    columns = matrix @ images.reshape(5, -1).T
    assert deviation(columns[:, 3], matrix @ images[3].ravel()) < 1e-5
    data = columns.T.reshape(5, *matrix.data_shape)
    together = library.solve(matrix, data, iterations=3)
    assert together.shape == images.shape
    assert deviation(together[4], library.solve(matrix, data[4], iterations=3)) < 1e-4


def imported_kinds(sm, rng):
    yield "block-sparse rows", kinds.tubes(rng, 900, (13, 17, 15), 3.0, 9), {"image": "15x17x13"}
    yield "rays", kinds.tubes(rng, 5000, (43, 54), 1.2), {"image": "54x43"}
    sparse = scipy.sparse.random(700, 900, 0.02, "csr", np.float32, rng)
    yield "row segments", sparse, {}
    yield "16 bits", sparse, {"precision": 16}
    yield "folded", sm.matrix(geometry="parallel", image=24, views=20, bins=35), {"image": 24}
    yield "folded in 3D", sm.matrix(**PET), {"image": PET["image"]}


def test_single_products_and_batches_in_turn(sm, library, rng):
    for name, stated, flags in imported_kinds(sm, rng):
        scipy.sparse.save_npz(sm.folder / "A.npz", stated, compressed=False)
        sm.run("sysmat-gen", "--import", "A.npz", output="imported.smx", **flags)
        exact, tolerance = stated.astype(np.float64), 1e-4 if "precision" in flags else 1e-5
        for isa in "portable", "auto":
            matrix = library.load(sm.folder / "imported.smx", backend="cpu", isa=isa)
            for count in 1, 16, 3, 1, 21, 7:
                x, y = (rng.normal(size=(length, count)) for length in exact.shape[::-1])
                assert deviation(matrix @ x, exact @ x) < tolerance, (name, count)
                assert deviation(matrix.T @ y, exact.T @ y) < tolerance, (name, count)
