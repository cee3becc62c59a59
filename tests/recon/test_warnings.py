"""Settings with no effect, bad fits, and state from another problem."""

import numpy as np
import pytest
import scipy.sparse
from reference import PARALLEL, PET, disc_sinogram


@pytest.fixture
def sinogram(sm):
    sm.gen(**PARALLEL)
    return sm.project(sm.phantom(image=24))


@pytest.mark.parametrize(
    "options",
    [{"gamma": 0.5}, {"tv_steps": 3}, {"filter": "hann"}, {"seed": 3}, {"raw_type": "uint8"}],
    ids=str,
)
def test_a_setting_with_no_effect_is_named(sm, sinogram, options):
    sm.solve(sinogram, report="report.json", **options)
    flag = "--" + next(iter(options)).replace("_", "-")
    assert f"warning: {flag} has no effect" in sm.last.stderr
    assert [flag in line for line in sm.report()["warnings"]] == [True]


def test_transpose_does_nothing_to_a_recipe(sm, sinogram):
    (sm.folder / "r.ini").write_text("".join(f"{k} = {v}\n" for k, v in PARALLEL.items()))
    sm.solve(sinogram, matrix="r.ini", transpose=True)
    assert "--transpose has no effect" in sm.last.stderr


@pytest.mark.parametrize(
    "options",
    [
        {"algorithm": "sart", "subsets": 4, "relax": 0.8, "min": 0, "save_every": 5},
        {"algorithm": "osem", "subsets": "auto", "checkpoint": "c", "threads": 2},
        {"algorithm": "map-em", "beta": 0.01, "memory": "1G", "check": True},
        {"algorithm": "fbp", "filter": "hann", "post_filter": 1},
        {"algorithm": "cgls", "on_the_fly": True},
    ],
    ids=str,
)
def test_a_correct_run_gives_its_residual_and_no_warning(sm, sinogram, options):
    sm.solve(sinogram, **options)
    assert "residual" in sm.last.stderr
    assert "warning" not in sm.last.stderr


def test_a_bad_fit_draws_a_warning(sm, sinogram):
    sm.solve(sinogram, algorithm="sart", relax=2.02, start=sm.load("phantom.npy") + 0.05)
    assert "--relax" in sm.last.stderr.split("warning")[1]
    sm.solve(sinogram * (-1) ** np.arange(35), algorithm="sart", iterations=5)
    assert "warning" in sm.last.stderr
    scipy.sparse.save_npz(sm.folder / "zero.npz", scipy.sparse.csr_matrix((700, 576)))
    sm.solve(sinogram, matrix="zero.npz", algorithm="sart")
    assert "warning" in sm.last.stderr


def test_the_residual_is_given_against_the_noise(sm, rng):
    sm.gen(geometry="parallel", image=48, views=90, bins=64)
    clean = disc_sinogram(np.arange(90) * 2, 64, None, (2, 1, 18))
    noise = rng.normal(0, 2, clean.shape)
    sm.solve(clean + noise, algorithm="sart", subsets=6, report="report.json")
    share = np.linalg.norm(noise) / np.linalg.norm(clean + noise)
    assert sm.report()["residual_of_noise"] == pytest.approx(share, rel=0.1)
    assert "where the noise alone would leave" in sm.last.stderr


@pytest.mark.parametrize("kind", ["pet", "spect"])
def test_advice_fits_an_emission_scan(sm, rng, kind):
    spect = {"geometry": "spect", "image": 12, "views": 12, "bins": 12, "rows": 12}
    sm.gen(**(PET if kind == "pet" else spect | {"orbit_radius": 20}))
    shape = sm.project(sm.phantom(matrix="A.smx")).shape
    sm.solve(1e4 * (rng.uniform(size=shape) < 0.03) + 1, algorithm="mlem", iterations=30)
    assert "the activity" in sm.last.stderr.split("warning")[1]
    assert "--white" not in sm.last.stderr
    assert "--center" not in sm.last.stderr


@pytest.mark.parametrize(
    "options",
    [
        {"algorithm": "sart", "relax": 3},
        {"algorithm": "sirt", "relax": 2.1},
        {"algorithm": "sart", "relax": 2.5, "subsets": 4},
        {"algorithm": "hbir", "relax": 9},
    ],
    ids=str,
)
def test_a_run_that_has_diverged_fails(sm, sinogram, options):
    files = {"matrix": "A.smx", "data": sm.save("y.npy", sinogram), "output": "x.npy"}
    assert "diverged" in sm.fails("sysmat-solve", **files, **options)


def test_osem_with_one_subset_says_so(sm, sinogram):
    image = sm.solve(sinogram, algorithm="osem")
    assert "--subsets auto" in sm.last.stderr
    assert np.array_equal(image, sm.solve(sinogram, algorithm="mlem"))


def test_a_checkpoint_of_other_events_is_refused(sm):
    sm.gen(**PET)
    sm.phantom(matrix="A.smx")
    sm.run("sysmat", "simulate", "phantom.npy", matrix="A.smx", counts=500, output="e.npy")
    events = sm.load("e.npy")
    sm.solve(events=events, iterations=1, checkpoint="c")
    sm.solve(events=events, iterations=2, resume="c")
    events[7] = events[8]
    options = {"matrix": "A.smx", "events": sm.save("f.npy", events), "output": "x.npy"}
    assert "c:" in sm.fails("sysmat-solve", resume="c", **options)


def test_a_checkpoint_of_another_imported_matrix_is_refused(sm, matrix):
    scipy.sparse.save_npz(sm.folder / "a.npz", matrix)
    matrix.data[3] += 1
    scipy.sparse.save_npz(sm.folder / "b.npz", matrix)
    sm.solve(np.ones(9), matrix="a.npz", iterations=1, checkpoint="c")
    sm.solve(np.ones(9), matrix="a.npz", iterations=2, resume="c")
    assert "c:" in sm.fails(
        "sysmat-solve", matrix="b.npz", data="data.npy", resume="c", output="x.npy"
    )


@pytest.mark.parametrize(
    "options",
    [
        {"algorithm": "sirt", "relax": 2.5, "min": 0},
        {"algorithm": "sart", "relax": 2.5, "min": 0, "subsets": 4},
        {"algorithm": "sirt", "relax": 5, "min": 0, "max": 1},
        {"algorithm": "asd-pocs", "relax": 3},
    ],
    ids=str,
)
@pytest.mark.parametrize("iterations", [30, 31])
def test_a_run_that_swings_between_its_bounds_fails(sm, sinogram, options, iterations):
    files = {"matrix": "A.smx", "data": sm.save("y.npy", sinogram), "output": "x.npy"}
    assert "diverged" in sm.fails("sysmat-solve", **files, **options, iterations=iterations)


def test_long_steps_that_decay_are_stable(sm, sinogram):
    sm.solve(sinogram, algorithm="sirt", relax=2.5, relax_decay=0.9, min=0, iterations=30)
    assert "warning" not in sm.last.stderr


def test_an_empty_image_is_blamed_on_its_cause(sm, sinogram):
    for options, cause in [
        ({"weights": 0}, "check --weights"),
        ({"mask": np.zeros((24, 24), np.float32)}, "within the --mask"),
        ({"max": 0}, "--max 0"),
    ]:
        assert not sm.solve(sinogram, algorithm="pwls", beta=1, **options).any()
        assert cause in sm.last.stderr
    assert not sm.solve(-sinogram, algorithm="pwls", beta=1).any()
    assert "--min none" in sm.last.stderr


@pytest.mark.parametrize("algorithm", ["pwls", "asd-pocs", "mlem", "svrg"])
def test_a_maximum_below_the_usual_minimum_is_refused(sm, sinogram, algorithm):
    files = {"matrix": "A.smx", "data": sm.save("y.npy", sinogram), "output": "x.npy"}
    assert "--max" in sm.fails("sysmat-solve", **files, algorithm=algorithm, max=-1, status=2)
