"""PET's scatter, against a Monte Carlo with scatter of every order, and against STIR."""

import json
import re

import numpy as np
import pytest
import scattered_scans as scans
from scattered_scans import BINS, DETECTORS, ENERGY, GRID, RADIUS, RINGS, SCANNER, VOXEL
from scipy.ndimage import binary_erosion

DECAYS = 4e6
TOF = {"tof_bins": 9, "tof_bin_width": 60, "tof_fwhm": 60}
AUTO = {"scatter": "auto", **ENERGY}
OSEM = {"algorithm": "osem", "subsets": 4, "iterations": 3}


def recipe(sm, **changes):
    flags = SCANNER | changes
    lines = [f"{k.replace('_', '-')} = {v}\n" for k, v in flags.items() if v is not None]
    (sm.folder / "A.ini").write_text("".join(lines))
    return "A.ini"


def binned(sm, events, **options):
    table = sm.save("table.npy", scans.event_table(events, options.get("tof_fwhm")))
    sm.run("sysmat", "bin", table, matrix="A.ini", output="binned.npy", **options)
    return sm.load("binned.npy")


def simulated(sm, name="plain", **options):
    activity, mu = scans.body(name)
    options = {"matrix": "A.ini", "mu_map": sm.save("mu.npy", mu), **ENERGY, **options}
    sm.run("sysmat", "scatter", sm.save("x.npy", activity), output="s.npy", **options)
    return sm.load("s.npy")


def solve(sm, data=None, name="plain", **options):
    mu = scans.within_scanner(scans.body(name)[1])
    return sm.solve(data, "A.ini", **({"mu_map": mu} | OSEM | options))


def background(name="plain"):
    """Where the activity is 1, away from any edge."""
    return binary_erosion(scans.within_scanner(scans.body(name)[0]) == 1, border_value=1)


def level(image, name="plain"):
    return image[background(name)].mean()


def unscattered(events):
    return events[events[:, 7] == 0]


def fractions(sm):
    return [float(x) / 100 for x in re.findall(r"scatter fraction ([\d.]+)%", sm.last.stderr)]


def reported(sm):
    return json.loads((sm.folder / "report.json").read_text())["scatter_fractions"]


def grouped(values, axis, groups):
    sums = values.sum(tuple(other for other in range(values.ndim) if other != axis))
    return np.bincount(groups, sums)


@pytest.fixture
def events():
    return scans.transport("plain", DECAYS)


@pytest.fixture
def sinograms(sm, events):
    recipe(sm)
    return binned(sm, events)


# ---- The simulation ----


def test_its_shape_is_stirs(sm, data):
    folder = data / "scatter"
    header = folder / "scatter_425_650.hs"
    (sm.folder / "A.ini").write_text(f"template = {header}\nimage = 27x27x11\npixel = 15x15x15\n")
    options = {"matrix": "A.ini", "mu_map": folder / "mu.hv", "output": "s.npy", **ENERGY}
    sm.run("sysmat", "scatter", folder / "activity.hv", **options)
    ours, theirs = sm.load("s.npy"), sm.read(header)
    ours *= theirs.sum() / ours.sum()
    assert np.linalg.norm(ours - theirs) < 0.04 * np.linalg.norm(theirs)


def check_single_scatter(sm, name):
    recipe(sm)
    events = scans.transport(name, DECAYS)
    counts = binned(sm, events[events[:, 7] == 1], **TOF)
    expected = simulated(sm, name, **TOF) * scans.normalization(name, DECAYS)
    assert counts.sum() / expected.sum() == pytest.approx(1, abs=0.03)
    for axis, groups in enumerate(
        [np.arange(9), scans.ring_pairs().sum(1) // 4, np.arange(64) // 8, np.arange(BINS) // 7]
    ):
        seen, wanted = grouped(counts, axis, groups), grouped(expected, axis, groups)
        assert (
            abs(seen - wanted) < 0.03 * wanted + 4 * np.sqrt(wanted) + 0.002 * wanted.max()
        ).all()


def test_it_counts_the_monte_carlos_single_scatter(sm):
    check_single_scatter(sm, "plain")


@pytest.mark.slow
def test_it_does_so_off_centre(sm):
    check_single_scatter(sm, "head")


@pytest.mark.heavy
def test_a_bin_has_the_sum_or_the_mean_of_its_lines(sm):
    recipe(sm)
    lines = simulated(sm)
    recipe(sm, span=3, mash=2, merge="sum")
    assert simulated(sm).sum() == pytest.approx(lines.sum(), rel=0.01)
    recipe(sm, span=3, mash=2)
    assert simulated(sm).max() == pytest.approx(lines.max(), rel=0.02)


@pytest.mark.slow
def test_the_unit_of_length_scales_it_as_it_does_a_projection(sm):
    recipe(sm)
    in_mm = simulated(sm)
    recipe(sm, ring_radius=RADIUS / 10, ring_pitch=1.2, pixel="1.2x1.2x1.2")
    in_cm = simulated(sm, mu_map=sm.save("per_cm.npy", 10 * scans.body("plain")[1]))
    assert np.linalg.norm(10 * in_cm - in_mm) < 0.005 * np.linalg.norm(in_mm)


# ---- The estimate ----


@pytest.mark.heavy
def test_a_body_with_a_third_scattered_reads_true(sm, events, sinograms):
    n = scans.normalization("plain", DECAYS)
    scatter = sinograms - binned(sm, unscattered(events))
    assert 0.3 < scatter.sum() / sinograms.sum() < 0.35
    assert level(solve(sm, sinograms, normalization=n)) > 1.3

    image = solve(sm, sinograms, normalization=n, save_scatter="saved.npy", **AUTO)
    assert "warning" not in sm.last.stderr
    assert level(image) == pytest.approx(1, abs=0.04)
    assert fractions(sm) == [pytest.approx(scatter.sum() / sinograms.sum(), abs=0.02)]
    assert sm.load("saved.npy").sum() / sinograms.sum() == pytest.approx(
        fractions(sm)[0], abs=0.004
    )
    assert np.array_equal(solve(sm, sinograms, normalization=n, additive="saved.npy"), image)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["head", "lungs", "bladder", "edge", "large", "long"])
def test_other_bodies_read_true(sm, name):
    decays = DECAYS * (3 if name == "long" else 1)
    recipe(sm)
    events, n = scans.transport(name, decays), scans.normalization(name, decays)
    true = solve(sm, binned(sm, unscattered(events)), name, normalization=n)
    image = solve(sm, binned(sm, events), name, normalization=n, **AUTO)
    assert "warning" not in sm.last.stderr
    assert level(image, name) / level(true, name) == pytest.approx(1, abs=0.05)
    assert image.sum() / true.sum() == pytest.approx(1, abs=0.05)


def check_against_trues(sm, events, measure, **options):
    """`measure` turns events into the flags that give them."""
    true = solve(sm, **measure(unscattered(events)), **options)
    image = solve(sm, **measure(events), **options, **AUTO)
    assert not re.search("warning.*(scatter|tails)", sm.last.stderr)
    assert level(image) / level(true) == pytest.approx(1, abs=0.04)


@pytest.mark.slow
def test_a_span_a_tilt_a_blur_and_a_grid_off_the_axis(sm, events):
    layout = {"span": 3, "mash": 2, "merge": "sum", "max_ring_difference": 10, "tilt": 100}
    recipe(sm, image="30x26x16", image_offset="12x-12x0", psf=15, **layout)
    mu, inside = (v[:, 6:32, 4:34] for v in (scans.body("plain")[1], background()))
    true = solve(sm, binned(sm, unscattered(events)), mu_map=mu)
    image = solve(sm, binned(sm, events), mu_map=mu, **AUTO)
    assert image[inside].mean() / true[inside].mean() == pytest.approx(1, abs=0.04)


@pytest.mark.slow
def test_arc_corrected_bins(sm, events):
    # With so many crystals, a bin has more pairs the shorter its chord is.
    recipe(sm, arc_corrected="yes", bin_width=8, bins=65, detectors=2048, mash=32, merge="sum")
    pairs = 1 / np.sqrt(1 - ((np.arange(65) - 32) * 8 / RADIUS) ** 2)
    n = np.broadcast_to(pairs, (RINGS**2, 32, 65)).astype("f4")
    check_against_trues(sm, events, lambda some: {"data": binned(sm, some)}, normalization=n)


@pytest.mark.slow
def test_time_bins(sm, events):
    recipe(sm, span=3, mash=2, merge="sum")
    narrow = TOF | {"tof_bins": 7, "tof_bin_width": 50}
    check_against_trues(sm, events, lambda some: {"data": binned(sm, some, **narrow)}, **narrow)


@pytest.mark.slow
def test_randoms_gaps_and_bins_that_are_left_out(sm, rng, events, sinograms):
    n = scans.normalization("plain", DECAYS)
    alive = (rng.uniform(size=n.shape) < 0.85) * rng.uniform(0.5, 1, n.shape).astype("f4")
    randoms = 0.03 * alive
    data = (rng.binomial(sinograms.astype(int), alive) + rng.poisson(randoms)).astype("f4")
    data[:, 5:9] = np.nan
    image = solve(sm, data, normalization=n * alive, additive=randoms, **AUTO)
    assert level(image) == pytest.approx(1, abs=0.07)
    assert "tails" not in sm.last.stderr.replace("the tails scale", "")
    solve(sm, data, normalization=n * alive, iterations=1, **AUTO)
    assert "check that the randoms are given" in sm.last.stderr


@pytest.mark.heavy
def test_list_mode_has_the_sinograms_estimate(sm, events, sinograms):
    options = {"iterations": 1, "save_scatter": "saved.npy", **AUTO}
    solve(sm, sinograms, **options)
    of_bins = sm.load("saved.npy")
    solve(sm, events=scans.event_table(events), **options)
    assert np.linalg.norm(sm.load("saved.npy") - of_bins) < 0.01 * np.linalg.norm(of_bins)


def crystal_table(sm, rings=RINGS, holes=False):
    turns, ring = np.meshgrid(np.arange(DETECTORS) * 2 * np.pi / DETECTORS, np.arange(rings))
    z = (ring - (rings - 1) / 2) * VOXEL
    table = np.stack([RADIUS * np.cos(turns), RADIUS * np.sin(turns), z], -1).reshape(-1, 3)
    np.savetxt(sm.folder / "crystals.csv", table[1:] if holes else table, delimiter=",")
    flags = dict.fromkeys(SCANNER) | GRID | {"geometry": "pet", "crystals": "crystals.csv"}
    return recipe(sm, **flags), table


@pytest.mark.slow
def test_timed_events_between_a_tables_crystals(sm, events):
    crystal_table(sm)
    check_against_trues(
        sm, events, lambda some: {"events": scans.event_table(some, 60)}, tof_fwhm=60
    )


@pytest.mark.slow
def test_a_table_with_holes(sm, events):
    """Its crystals form no rings."""
    near = events[(abs(events[:, [2, 5]]) < 4 * VOXEL).all(1)]
    options = {"events": scans.event_table(near), "iterations": 1, **AUTO}
    found = []
    for holes in (False, True):
        crystal_table(sm, rings=8, holes=holes)
        solve(sm, **options)
        found += fractions(sm)
    assert found[1] == pytest.approx(found[0], abs=0.01)
    assert found[1] == pytest.approx((near[:, 7] > 0).mean(), abs=0.04)


@pytest.mark.slow
def test_events_with_their_own_randoms(sm, rng, events):
    recipe(sm)
    count, lines = 60000, (RINGS * DETECTORS) ** 2 / 2
    turns, z = rng.uniform(0, 2 * np.pi, (count, 2)), rng.uniform(-0.5, 0.5, (count, 2))
    ends = np.stack([RADIUS * np.cos(turns), RADIUS * np.sin(turns), z * RINGS * VOXEL], -1)
    prompts = rng.permutation(np.vstack([events[:, :6], ends.reshape(-1, 6)]))
    # The chord through the body's elliptical cylinder gives each line's attenuation.
    start = (prompts[:, :2] - (10, -15)) / (150, 110)
    step = (prompts[:, 3:5] - prompts[:, :2]) / (150, 110)
    a, b, c = (step**2).sum(1), (start * step).sum(1), (start**2).sum(1) - 1
    length = np.linalg.norm(prompts[:, 3:] - prompts[:, :3], axis=1)
    survival = np.exp(-scans.WATER * length * 2 * np.sqrt(np.maximum(b * b - a * c, 0)) / a)
    table = np.column_stack([prompts, np.ones(len(prompts)), count / lines / survival])
    true = solve(sm, events=scans.event_table(unscattered(events)))
    image = solve(sm, events=table.astype("f4"), **AUTO)
    assert level(image) / level(true) == pytest.approx(1, abs=0.07)


@pytest.mark.slow
def test_delayeds_are_taken_out_of_the_tails(sm, rng, events):
    recipe(sm)
    turns = np.arctan2(events[:, [0, 3]], events[:, [1, 4]]) / (2 * np.pi)
    rings = events[:, [2, 5]] // VOXEL + RINGS // 2
    crystals = np.column_stack([rings, np.round(turns * DETECTORS) % DETECTORS])
    randoms = rng.integers(0, [RINGS, RINGS, DETECTORS, DETECTORS], (200000, 4))
    records = np.vstack([crystals, randoms]).astype("u8") @ np.array([1, 2**8, 2**16, 2**32], "u8")
    records[-100000:] |= np.uint64(2**62)
    header = b"SAFIR CListModeData".ljust(32, b"\0")
    (sm.folder / "events.safir").write_bytes(header + rng.permutation(records).tobytes())
    solve(sm, events="events.safir", iterations=1, **AUTO)
    assert fractions(sm) == [pytest.approx((events[:, 7] > 0).mean(), abs=0.04)]


@pytest.mark.slow
def test_a_ct_serves_as_the_map(sm, events):
    recipe(sm, max_ring_difference=2)
    data, mu = binned(sm, events), scans.body("plain")[1]
    image = solve(sm, data, iterations=1, **AUTO)
    ct = np.where(mu > 0, 0, -1000).astype("f4")
    assert np.allclose(solve(sm, data, iterations=1, mu_map=None, ct=ct, **AUTO), image, 0.01, 1e-6)


@pytest.mark.heavy
def test_each_frame_has_its_own_estimate(sm, events):
    """The second frame's photons have not scattered, and the third has none."""
    recipe(sm)
    first, second = events[:80000], unscattered(events[80000:])
    rows = np.column_stack([np.vstack([first, second])[:, :6], np.ones(len(first) + len(second))])
    rows[: len(first), 6] = 0.5
    header = "x1,y1,z1,x2,y2,z2,time"
    np.savetxt(sm.folder / "timed.csv", rows, "%.2f", ",", header=header, comments="")
    options = {"events": "timed.csv", "frames": "0,1,2,3", "duration": 3, "iterations": 2}
    images = solve(sm, **options, **AUTO, report="report.json")
    assert reported(sm) == [pytest.approx(0.32, abs=0.03), pytest.approx(0, abs=0.02), None]
    assert "the frame from 2 s: there are no counts" in sm.last.stderr
    assert "the frame from 1 s: the tails hold only" in sm.last.stderr
    assert "corrections: attenuation, scatter" in sm.last.stderr
    trues = len(unscattered(first)) / len(second)
    assert level(images[0]) / level(images[1]) == pytest.approx(trues, rel=0.06)
    assert not images[2].any()
    message = sm.fails(
        "sysmat-solve",
        matrix="A.ini",
        output="o.npy",
        mu_map="mu_map.npy",
        save_scatter="s.npy",
        status=2,
        **options,
        **AUTO,
    )
    assert "choose one with --frame" in message


@pytest.mark.slow
def test_binned_frames_have_theirs(sm, events, sinograms):
    both = np.stack([sinograms, binned(sm, events[:70000])])
    options = {"iterations": 1, "save_scatter": "saved.npy", **AUTO}
    solve(sm, both, frames="0,10,30", **options)
    together = sm.load("saved.npy")
    assert len(fractions(sm)) == 2
    solve(sm, both[1], **options)
    assert np.allclose(sm.load("saved.npy"), together[1], rtol=1e-3, atol=1e-6)


@pytest.mark.threads
def test_the_threads_change_nothing(sm, events):
    recipe(sm, rings=2, ring_pitch=30, image="36x36x4")
    near = scans.event_table(events[(abs(events[:, [2, 5]]) < 30).all(1)], 60)
    mu = scans.ellipsoid((0, 0, 0), (60, 40, 99), planes=4) * np.float32(scans.WATER)
    options = {"events": near, "tof_fwhm": 60, "mu_map": mu, "iterations": 1, **AUTO}
    assert np.array_equal(solve(sm, threads=1, **options), solve(sm, threads=3, **options))


@pytest.mark.slow
def test_a_checkpoint_knows_of_the_scatter(sm, events):
    recipe(sm, rings=4)
    options = {"events": scans.event_table(events), "iterations": 2}
    solve(sm, **options | {"iterations": 1}, checkpoint="run.checkpoint", **AUTO)
    assert np.array_equal(
        solve(sm, **options, resume="run.checkpoint", **AUTO), solve(sm, **options, **AUTO)
    )
    flags = {**OSEM, "events": "events.npy", "mu_map": "mu_map.npy", "resume": "run.checkpoint"}
    assert "checkpoint" in sm.fails("sysmat-solve", matrix="A.ini", output="o.npy", **flags)


@pytest.mark.slow
def test_from_python(sm, library, sinograms):
    options = {"mu_map": scans.body("plain")[1], "iterations": 1, "algorithm": "mlem", **AUTO}
    matrix = library.load(sm.folder / "A.ini")
    image, decisions = library.solve(matrix, sinograms, full_output=True, **options)
    assert np.allclose(image, sm.solve(sinograms, "A.ini", **options), rtol=1e-4)
    assert decisions.scatter_fractions == pytest.approx(fractions(sm), abs=0.001)


# ---- What it says of itself ----


@pytest.mark.heavy
def test_thin_tails_leave_the_usual_scale(sm, events):
    recipe(sm, bins=29, max_ring_difference=3)
    solve(sm, binned(sm, events), iterations=1, **AUTO)
    assert "tails are too thin to fit" in sm.last.stderr
    assert 0.15 < fractions(sm)[0] < 0.35


@pytest.mark.slow
def test_few_counts_do_too(sm, events):
    recipe(sm)
    solve(sm, events=scans.event_table(events[:600]), iterations=1, subsets=1, **AUTO)
    assert "too few counts to fit" in sm.last.stderr


@pytest.mark.slow
def test_short_frames_keep_a_physical_scale(sm, events):
    recipe(sm, rings=8, ring_pitch=24)
    parts = np.split(events[:8400], 6)
    frames = np.stack([binned(sm, some) for some in parts])
    solve(sm, frames, frames="0,1,2,3,4,5,6", iterations=1, report="report.json", **AUTO)
    assert sm.last.stderr.count("on the usual share of multiple scatter") == 6
    scales = [float(x) for x in re.findall(r"is scaled by ([\d.]+),", sm.last.stderr)]
    assert min(scales) > 1
    true = [(some[:, 7] > 0).mean() for some in parts]
    assert reported(sm) == pytest.approx(true, abs=0.09)
    assert np.mean(reported(sm)) == pytest.approx(np.mean(true), abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("offset", ["25x0x0", "0x-20x0"])
def test_a_misplaced_map_puts_no_trues_into_the_fit(sm, events, sinograms, offset):
    solve(sm, sinograms, iterations=1, mu_offset=offset, **AUTO)
    assert "the map is misplaced" in sm.last.stderr
    assert fractions(sm) == [pytest.approx((events[:, 7] > 0).mean(), abs=0.04)]


@pytest.mark.slow
def test_a_source_beside_the_body_is_not_fitted(sm, rng, events, sinograms):
    solve(sm, sinograms, iterations=1, save_scatter="plain.npy", **AUTO)
    source = 8 * scans.ellipsoid((0, 150, 0), (12, 12, 40)).astype("f4")
    data = sinograms + rng.poisson(
        sm.project(source, "A.ini", mu_map="mu_map.npy") * scans.normalization("plain", DECAYS)
    )
    solve(sm, data.astype("f4"), iterations=1, save_scatter="beside.npy", **AUTO)
    assert "there is activity outside the map" in sm.last.stderr
    assert sm.load("beside.npy").sum() / sm.load("plain.npy").sum() == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_scatter_never_outgrows_the_counts(sm):
    recipe(sm, max_ring_difference=1)
    flat = np.ones((3 * RINGS - 2, DETECTORS // 2, BINS), "f4")
    flat[:, :, 20:-20] = 0.05
    assert np.isfinite(solve(sm, flat, iterations=1, **AUTO)).all()
    assert "more scatter than the counts can hold" in sm.last.stderr
    assert fractions(sm)[0] < 0.85


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"mu_map": None}, "needs --mu-map"),
        ({"mu_map": None, "attenuation": 1}, "takes the place of --attenuation"),
        ({"mu_map": 0}, "the mu-map is all zero"),
        ({"energy_window": None}, "the energy window, which no header states"),
        ({"energy_window": "650:425"}, "LOW:HIGH"),
        ({"energy_window": "126:154"}, "does not hold the photons' 511 keV"),
        ({"energy_resolution": None}, "give --energy-resolution"),
        ({"scatter": None, "save_scatter": "s.npy"}, "needs --scatter auto"),
    ],
)
def test_what_is_missing_is_named(sm, changes, complaint):
    recipe(sm, max_ring_difference=0)
    data = sm.save("y.npy", np.ones((RINGS, DETECTORS // 2, BINS), "f4"))
    options = {"mu_map": sm.save("mu.npy", scans.body("plain")[1]), **AUTO, **changes}
    options |= {"matrix": "A.ini", "data": data, "output": "o.npy"}
    assert complaint in sm.fails("sysmat-solve", status=[1, 2], **options)


def test_an_estimate_that_cannot_be_saved_is_refused_before_it_is_made(sm):
    crystal_table(sm, rings=2)
    options = {"matrix": "A.ini", "mu_map": sm.save("mu.npy", scans.body("plain")[1]), **AUTO}
    options["events"] = sm.save("e.npy", np.float32([[RADIUS, 0, 6, -RADIUS, 0, 6, 1]]))
    message = sm.fails(
        "sysmat-solve", output="o.npy", save_scatter="s.hs", status=[1, 2], **options
    )
    assert "s.hs" in message
    assert "scatter fraction" not in sm.last.stderr


def test_a_templates_window_serves_and_a_blur_does_not(sm):
    recipe(sm, rings=2, detectors=32, bins=15)
    stated = simulated(sm)
    options = {"matrix": "A.ini", "mu_map": "mu.npy"}
    sm.run("sysmat", "scatter", "x.npy", output="s.hs", **options, **ENERGY)
    flags = dict.fromkeys(SCANNER) | GRID
    recipe(sm, **flags, template="s.hs")
    sm.run("sysmat", "scatter", "x.npy", output="t.npy", energy_resolution=0.12, psf=20, **options)
    assert "--psf has no effect" in sm.last.stderr
    assert np.allclose(sm.load("t.npy"), stated, atol=1e-3 * stated.max())


def test_other_scanners_are_refused(sm):
    sm.gen(geometry="parallel", image=4, views=3, bins=5)
    options = {"data": sm.save("y.npy", np.ones((3, 5))), "output": "o.npy", "scatter": "auto"}
    assert "a PET or SPECT scanner" in sm.fails("sysmat-solve", matrix="A.smx", status=2, **options)

    _, table = crystal_table(sm, rings=2)
    np.savetxt(sm.folder / "crystals.csv", table * (1, 2.5, 1), delimiter=",")
    activity, mu = (sm.save(f"{i}.npy", v) for i, v in enumerate(scans.body("plain")))
    options = {"matrix": "A.ini", "mu_map": mu, "output": "o.npy", **ENERGY}
    assert "near a cylinder" in sm.fails("sysmat", "scatter", activity, **options)


@pytest.mark.slow
def test_a_headers_window_serves(sm):
    recipe(sm, max_ring_difference=1)
    sm.run(
        "sysmat",
        "scatter",
        sm.save("x.npy", scans.body("plain")[0]),
        matrix="A.ini",
        mu_map=sm.save("mu.npy", scans.body("plain")[1]),
        output="s.hs",
        **ENERGY,
    )
    header = sm.folder / "s.hs"
    text = header.read_text()
    assert "energy window lower level" in text
    header.write_text(text.replace("end scanner", "Energy resolution := 0.12\nend scanner"))
    stated = solve(sm, "s.hs", iterations=1, **AUTO)
    assert np.array_equal(solve(sm, "s.hs", iterations=1, scatter="auto"), stated)
