"""Events."""

import numpy as np
import pytest
import scipy.io
from matlab_files import save_v73
from reference import PET, chords, deviation, quotient, voxel_centres


def simulate(sm, counts=6000, **options):
    x = sm.phantom(matrix="A.smx")
    sm.run(
        "sysmat",
        "simulate",
        "phantom.npy",
        matrix="A.smx",
        counts=counts,
        output="e.npy",
        **options,
    )
    return x, sm.load("e.npy")


def histogram(sm, events):
    sm.run("sysmat", "bin", sm.save("binned.npy", events), matrix="A.smx", output="y.npy")
    return sm.load("y.npy")


@pytest.mark.parametrize("model", [{}, {"model": "gaussian", "fwhm": 3.3}], ids=str)
def test_list_mode_mlem_equals_histogram_mlem(anywhere, rng, model):
    anywhere.gen(**PET, **model)
    _, events = simulate(anywhere)
    y = histogram(anywhere, events)
    assert y.sum() == len(events)
    settings = {"iterations": 4, "normalization": rng.uniform(0.5, 1, y.shape)}
    expected = anywhere.solve(y, **settings, backend="cpu")
    actual = anywhere.solve(events=events, save_sensitivity="s.npy", **settings)
    assert deviation(actual, expected) < 1e-4
    assert np.array_equal(anywhere.solve(events=events, sensitivity="s.npy", iterations=4), actual)


@pytest.mark.parametrize(
    "options", [{}, {"span": 3, "mash": 2, "tilt": -4}, {"arc_corrected": True}]
)
def test_simulated_events_bin_back_to_their_counts(sm, options):
    sm.gen(**PET, **options)
    x, events = simulate(sm, seed=5)
    assert np.array_equal(histogram(sm, events), sm.project(x, counts=6000, seed=5))
    assert np.array_equal(histogram(sm, events[:, [3, 4, 5, 0, 1, 2]]), sm.load("out.npy"))


def test_detector_pairs_fall_in_stirs_bins(sm):
    sm.gen(**PET, max_ring_difference=0)
    view, j = (a.ravel() for a in np.meshgrid(np.arange(16), np.arange(-7, 8), indexing="ij"))
    psi = [2 * np.pi / 32 * d for d in (view + j // 2, view - (j + 1) // 2 + 16)]
    ends = [np.stack([30 * np.sin(p), 30 * np.cos(p), 0 * p - 6], 1) for p in psi]
    weights = np.arange(1.0, 241)
    assert np.array_equal(histogram(sm, np.column_stack([*ends, weights]))[0].ravel(), weights)


def test_subsets_weights_and_additive_terms_equal_float64(anywhere, rng):
    anywhere.gen(**PET)
    ends = rng.normal(size=(600, 6)) * [20, 20, 6, 20, 20, 6]
    weights, additive = rng.uniform(0.1, 1e3, (2, 600)) * [[1], [1e-3]]
    weights[::7] *= 1e-9
    events = np.column_stack([ends, weights, additive]).astype(np.float32)
    middles, rows = voxel_centres((7, 12, 12), (3, 3, 2)), []
    for a, b in events[:, :6].astype(float).reshape(-1, 2, 3):
        length = np.linalg.norm(b - a)
        rows.append(chords(a, (b - a) / length, middles, (3, 3, 2), (0, length)))
    sensitivity, x = rng.uniform(1, 2, 1008), np.ones(1008)
    for k in np.split(np.arange(600), 3):
        matrix = np.array(rows)[k]
        x *= matrix.T @ quotient(weights[k], matrix @ x + additive[k]) / (sensitivity / 3)
    settings = {"sensitivity": sensitivity, "algorithm": "osem", "subsets": 3, "iterations": 1}
    assert deviation(anywhere.solve(events=events, **settings), x) < 1e-4


@pytest.mark.parametrize("model", [{}, {"model": "gaussian", "fwhm": 3.3}], ids=str)
def test_time_of_flight_places_an_event_along_its_line(anywhere, model):
    anywhere.gen(**{**PET, "image": "41x9x7", "pixel": 1}, **model)
    event = np.array([[-30, 0, 0, 30, 0, 0, 1, 0, 7.0]])
    x = anywhere.solve(events=event, tof_fwhm=6, sensitivity=np.ones((7, 9, 41)), iterations=1)
    profile, place = x.sum(axis=(0, 1)), np.arange(41) - 20
    assert profile.sum() == pytest.approx(1, rel=1e-5)
    assert profile @ place == pytest.approx(7, abs=0.01)
    assert np.sqrt(profile @ (place - 7) ** 2) == pytest.approx(6 / 2.3548, rel=0.01)


def test_time_of_flight_speeds_convergence(sm):
    sm.gen(**PET)
    truth, events = simulate(sm, 100000, tof_fwhm=5)
    images = [sm.solve(events=events, tof_fwhm=width, iterations=1) for width in (5, None)]
    errors = [deviation(x * truth.sum() / x.sum(), truth) for x in images]
    assert errors[0] < 0.85 * errors[1]


@pytest.mark.parametrize("scheme", ["contiguous", "random"])
# With the larger count, a subset is more than one batch.
@pytest.mark.parametrize("count", [20000, pytest.param(1100000, marks=pytest.mark.slow)])
def test_tables_in_any_format_stream_alike(sm, scheme, count):
    sm.gen(**PET | {"image": "3x3x2", "pixel": "12x12x7"})
    _, events = simulate(sm, count)
    settings = {"algorithm": "osem", "subsets": 2, "subset_scheme": scheme, "iterations": 1}
    expected = sm.solve(events="e.npy", **settings)
    assert deviation(expected, sm.solve(events="e.npy", iterations=2)) < 0.1
    np.save(sm.folder / "fortran.npy", np.asfortranarray(events, ">f8"))
    scipy.io.savemat(sm.folder / "v5.mat", {"events": events})
    save_v73(sm.folder / "v73.mat", events=events)
    for name in ["fortran.npy", "v5.mat", "v73.mat"]:
        assert np.array_equal(sm.solve(events=name, **settings), expected)


@pytest.mark.parametrize(
    ("events", "words"),
    [
        (np.ones((9, 5)), "6 to 9 numbers"),
        (np.full((9, 6), np.nan), "event 0"),
        (-np.ones((9, 7)), "negative"),
    ],
)
def test_bad_events_are_refused(sm, events, words):
    options = {"matrix": sm.gen(**PET), "events": sm.save("e.npy", events), "output": "x.npy"}
    message = sm.fails("sysmat-solve", **options)
    assert "e.npy: " in message
    assert words in message


@pytest.mark.threads
def test_every_event_counts_once_in_batches_that_end_inside_a_chunk(sm, rng):
    records = np.zeros(700000, "<u4,<u4,<u4")
    is_in_frame, views = rng.random(len(records)) < 0.9, rng.integers(0, 16, len(records))
    records["f0"], records["f1"], records["f2"] = np.where(is_in_frame, 5, 2500), views, views + 16
    records.tofile(sm.folder / "e.lmDat")
    options = {"matrix": sm.gen(**PET), "frame": "0:1", "threads": 64, "output": "y.npy"}
    sm.run("sysmat", "bin", "e.lmDat", **options)
    assert np.array_equal(sm.load("y.npy").sum((0, 2)), np.bincount(views[is_in_frame]))
