"""What a solve is given, and what watches it."""

import numpy as np
import pytest
import reference
import scipy.ndimage
import scipy.sparse
import scipy.sparse.linalg
from reference import FAN, PARALLEL, deviation, interleaved, noisy_data


@pytest.mark.parametrize("algorithm", ["osem", "sart"])
def test_bins_that_are_not_numbers_are_left_out(anywhere, rng, algorithm):
    matrix = anywhere.matrix(**PARALLEL)
    y = noisy_data(matrix, rng)
    y[[17, 300, 301]] = [np.nan, np.inf, -np.inf]
    y[[50, 51]] = -3
    actual = anywhere.solve(y, algorithm=algorithm, subsets=2, subset_scheme="interleaved")
    assert "3 of 700 bins" in anywhere.last.stderr
    assert ("2 of 700 data values are negative" in anywhere.last.stderr) == (algorithm == "osem")
    rows = [r[np.isfinite(y[r])] for r in interleaved(20, 35, 2)]
    assert deviation(actual, reference.solve(algorithm, matrix, y, rows, 10)) < 2e-5


@pytest.mark.parametrize("algorithm", ["osem", "cosem", "sart"])
@pytest.mark.parametrize("imported", [False, True])
def test_corrections_are_part_of_the_model(anywhere, rng, algorithm, imported):
    matrix = anywhere.matrix(**PARALLEL)
    mu, n, r = rng.uniform(0, 0.05, (24, 24)), *rng.uniform(0.5, 2, (2, 20, 35))
    a = np.exp(-matrix @ mu.ravel()).reshape(20, 35)
    model = scipy.sparse.diags((n * a).ravel()) @ matrix
    y = (noisy_data(model, rng) + 1).reshape(20, 35)
    expected = reference.solve(algorithm, model, y, interleaved(20, 35, 2), 3, additive=r)
    settings = {
        "algorithm": algorithm,
        "subsets": 2,
        "subset_scheme": "interleaved",
        "iterations": 3,
    }
    settings |= {"matrix": "unfolded.npz" if imported else "A.smx", "normalization": n}
    assert deviation(anywhere.solve(y, attenuation=a, additive=r, **settings), expected) < 2e-5
    assert deviation(anywhere.solve(y, mu_map=mu, additive=r, **settings), expected) < 2e-5


def test_start_bounds_mask_filter_and_schedule(anywhere, rng):
    matrix = anywhere.matrix(**PARALLEL)
    y, everything = noisy_data(matrix, rng), [np.arange(700)]
    mean = anywhere.solve(y, start="mean", iterations=0)
    assert np.allclose(mean, y.sum() / matrix.sum())
    start = rng.uniform(1, 2, (24, 24))
    plain = anywhere.solve(y, start=start)
    assert deviation(plain, reference.solve("mlem", matrix, y, everything, 10, start)) < 1e-5
    smooth = scipy.ndimage.gaussian_filter(plain, 3 / np.sqrt(8 * np.log(2)))
    assert deviation(anywhere.solve(y, start=start, post_filter=3), smooth) < 1e-6
    bounded = anywhere.solve(y, algorithm="sart", min=1, max=1.25)
    assert (bounded.min(), bounded.max()) == (1, 1.25)
    mask = (start > 1.3) * 1.0
    inside = reference.solve("sart", matrix @ scipy.sparse.diags(mask.ravel()), y, everything, 10)
    assert deviation(anywhere.solve(y, algorithm="sart", mask=mask), inside) < 1e-5
    x = None
    for relax in (0.8, 0.4, 0.2):
        x = reference.solve("sart", matrix, y, everything, 1, x, relax)
    decayed = anywhere.solve(y, algorithm="sart", relax=0.8, relax_decay=0.5, iterations=3)
    assert deviation(decayed, x) < 1e-5


@pytest.mark.parametrize(
    ("flag", "figure", "limit"),
    [
        ("stop_change", "change", 0.02),
        ("stop_residual", "residual", 0.05),
        ("stop_error", "pe", 40),
    ],
)
def test_stopping_rules(sm, flag, figure, limit):
    x = sm.phantom(image=24)
    y = sm.project(x, sm.gen(**PARALLEL))
    image = sm.solve(
        y, iterations=500, reference=x, report="report.json", save_every=2, **{flag: limit}
    )
    values = [f[figure] for f in sm.report()["iterations"]]
    assert values[-1] < limit <= min(values[:-1])
    assert np.array_equal(image, sm.solve(y, iterations=len(values)))
    assert np.array_equal(sm.load("out_0002.npy"), sm.solve(y, iterations=2))


def test_an_unmatched_backprojector(anywhere, rng):
    back = anywhere.matrix("B.smx", model="pixel", **FAN)
    matrix = anywhere.matrix(model="siddon", **FAN)
    y, x = noisy_data(matrix, rng), np.ones(576)
    for _ in range(3):
        x *= back.T @ reference.quotient(y, matrix @ x) / (back.T @ np.ones(700))
    assert deviation(anywhere.solve(y, backprojector="pixel", iterations=3), x) < 2e-5


def test_check_prints_the_deviation(anywhere, rng):
    y = noisy_data(anywhere.matrix(**FAN), rng)
    anywhere.solve(y, check=True, report="report.json")
    assert "deviation" in anywhere.last.stdout
    assert "objective" in anywhere.last.stderr
    assert 0 < anywhere.report()["check_deviation"] < 1e-5
    anywhere.solve(y, quiet=True)
    assert anywhere.last.stdout + anywhere.last.stderr == ""


@pytest.mark.parametrize(
    ("options", "status", "words"),
    [
        ({"start": 0}, 1, "would stay zero"),
        ({"start": -1}, 1, "negative pixels"),
        ({"subsets": 2}, 2, "use --algorithm osem"),
        ({"algorithm": "map-em"}, 2, "needs --beta"),
        ({"algorithm": "sart", "relax": 900, "iterations": 50}, 1, "diverged"),
        ({"slices": 1}, 1, "not within the 1 slices"),
        ({"data": "wrong.npy"}, 1, "is 14x50, but A.smx takes data of shape 20x35"),
        ({"data": "absent.npy"}, 1, "absent.npy: cannot open it: No such file"),
        ({"matrix": "unfolded.npz", "check": True}, 1, "no geometry"),
        ({"output": "x.jpeg"}, 2, "the extension chooses the format"),
        ({"iterations": "many"}, 2, "--iterations takes"),
    ],
)
def test_what_cannot_be_solved_is_refused(sm, rng, options, status, words):
    sm.save("y.npy", noisy_data(sm.matrix(**PARALLEL), rng))
    sm.save("wrong.npy", np.ones((14, 50)))
    options = {"matrix": "A.smx", "data": "y.npy", "output": "x.npy", **options}
    assert words in sm.fails("sysmat-solve", status=status, **options)
