"""A beam that drifts, phase retrieval from the beam's figures, and the filters' cut-off."""

import re

import h5py
import numpy as np
import pytest
from random_scans import LONG, Ellipsoid, Setup
from reference import deviation, disc_sinogram

MU, FULL = 0.02, np.arange(120) * 3.0


def lines_of(center=41.3, radii=(30, 24), rows=8):
    parts = [Ellipsoid((3, -2, 0), (*radii, LONG), turn=1.2), Ellipsoid((14, 9, 1), (6, 6, 6))]
    return MU * Setup("parallel", FULL, 80, rows, center, parts=parts).integrals()


def prepared(sm, source, **flags):
    return sm.read(source if isinstance(source, str) else sm.save("p.npy", source), **flags)


def write_nxtomo(sm, frames, keys, **fields):
    angles = np.zeros(len(keys))
    angles[np.equal(keys, 0)] = FULL
    fields = {"instrument/detector/x_pixel_size": (2.0, "um")} | fields
    with h5py.File(sm.folder / "s.nx", "w") as file:
        file["entry/definition"] = "NXtomo"
        file["entry/instrument/detector/data"] = frames.astype("f4")
        file["entry/instrument/detector/image_key"] = keys
        file["entry/sample/rotation_angle"] = angles
        for name, (value, unit) in fields.items():
            file[f"entry/{name}"] = value
            file[f"entry/{name}"].attrs["units"] = unit
    return "s.nx"


def flicker(rng):
    return (np.linspace(1, 0.7, 120) * rng.uniform(0.95, 1.05, 120))[:, None, None]


@pytest.mark.parametrize(
    "shape",
    [
        {},
        {"center": 15.2, "radii": (50, 40)},
        {"radii": (41, 20)},
        {"radii": (46, 20)},
        {"rows": 1},
    ],
    ids=["centred", "offset axis", "swings past the ends", "often fills the detector", "one row"],
)
def test_each_view_is_scaled_by_its_air(sm, rng, shape):
    lines = lines_of(**shape)
    beam = (
        flicker(rng) if "center" in shape or "radii" not in shape else 1 - FULL[:, None, None] / 1e3
    )
    found = prepared(sm, rng.poisson(5e4 * beam * np.exp(-lines)), white=5e4, drift=True)
    errors = (found - lines).mean((1, 2))
    # A view may have a single pixel of air, whose noise is 0.005.
    assert np.sqrt(np.mean(errors**2)) < 0.0025
    assert abs(errors).max() < 0.012
    assert "scaled by its air" in sm.last.stderr


@pytest.mark.parametrize("rows", [1, 8])
def test_zingers_in_the_air_are_not_taken_for_the_beam(sm, rng, rows):
    lines = lines_of(rows=rows)
    counts = rng.poisson(5e4 * flicker(rng) * np.exp(-lines)).astype("f4")
    is_hit = np.zeros(lines.shape, bool)
    for view, first, width in (0, 0, 2), (30, 0, 5), (31, 78, 2), (70, 75, 5), (119, 77, 3):
        is_hit[view, rng.integers(rows), first : first + width] = True
    counts[is_hit] *= 3
    errors = np.where(is_hit, 0, prepared(sm, counts, white=5e4, drift=True) - lines)
    assert abs(errors.mean((1, 2))).max() < 0.012


@pytest.mark.threads
def test_drift_is_the_same_by_every_route(sm, rng):
    lines = lines_of()
    name = sm.save("counts.npy", rng.poisson(5e4 * flicker(rng) * np.exp(-lines)).astype("f4"))
    flags = {"geometry": "parallel", "range": 360, "drift": True}
    image = sm.solve(name, None, **flags, save_recipe="run.ini")
    assert "warning" not in sm.last.stderr
    assert deviation(image, sm.solve(lines, None, geometry="parallel", range=360)) < 0.05
    assert np.array_equal(image, sm.solve(name, None, **flags, threads=3))
    assert deviation(sm.solve(name, None, **flags, slab=3), image) < 1e-5
    assert deviation(sm.solve(name, None, **flags, slices="2:4"), image[2:4]) < 1e-5
    assert deviation(sm.solve(name, "run.ini"), image) < 1e-5


@pytest.mark.parametrize(("loss", "kind"), [(0.04, "note"), (0.25, "warning")])
def test_a_drift_names_its_flag(sm, rng, loss, kind):
    beam = np.linspace(1, 1 - loss, 120)[:, None, None]
    counts = rng.poisson(5e4 * beam * np.exp(-lines_of())).astype("f4")
    sm.solve(counts, None, geometry="parallel", range=360, white=5e4)
    assert re.search(f"{kind}: the beam drifts.*--drift", sm.last.stderr)


@pytest.mark.parametrize("radii", [(50, 46), (90, 80)])
def test_no_air_and_no_monitor(sm, rng, radii):
    counts = rng.poisson(2e4 * flicker(rng) * np.exp(-lines_of(radii=radii)))
    found = prepared(sm, counts, white=2e4, drift=True)
    assert re.search("warning.*no air.*no monitor", sm.last.stderr)
    assert deviation(found, prepared(sm, counts, white=2e4)) < 1e-6


def test_a_monitor_serves_where_there_is_no_air(sm, rng):
    lines, current = lines_of(radii=(60, 60)), np.r_[1, flicker(rng).ravel()]
    frames = 1e4 * current[:, None, None] * np.exp(-np.r_[0 * lines[:1], lines])
    name = write_nxtomo(sm, frames, [1] + [0] * 120, **{"control/data": (current, "mA")})
    flags = {"center": 41.3, "background": 0}
    image = sm.solve(name, None, drift=True, **flags)
    assert "rests on the file's monitor" in sm.last.stderr
    steady = sm.solve(lines, None, geometry="parallel", range=360, bin_width=0.002, **flags)
    assert deviation(image, steady) < 1e-3


def test_flats_are_interpolated_by_their_keys(sm, rng):
    lines = lines_of()
    gains = rng.uniform(0.9, 1.1, (3, 8, 80)) * np.reshape([1e4, 8e3, 6e3], (3, 1, 1))
    views = np.arange(120)
    shares = [np.interp(views, [-0.5, 39.5, 119.5], one) for one in np.eye(3)]
    counts = np.einsum("tv,trb->vrb", shares, gains) * np.exp(-lines)
    frames = (
        100 + np.r_[0 * gains[:1], gains[[0, 0]], counts[:40], gains[1:2], counts[40:], gains[2:]]
    )
    name = write_nxtomo(sm, frames, [2, 1, 1] + [0] * 40 + [1] + [0] * 80 + [1])
    right = sm.solve(lines, None, geometry="parallel", range=360, bin_width=0.002, center=41.3)
    assert deviation(sm.solve(name, None, center=41.3, drift=True, slab=3), right) < 1e-3
    assert "between 3 times" in sm.last.stderr
    assert deviation(sm.solve(name, None, center=41.3, image=80), right) > 0.03


@pytest.mark.parametrize("change", [0, 0.05])
def test_flats_from_before_and_after_are_told_apart(sm, rng, change):
    lines, after = lines_of(), 1 + change * np.sin(np.arange(80) / 3)
    share = ((np.arange(120) + 0.5) / 120)[:, None, None]
    counts = 1e5 * (1 - share + share * after) * np.exp(-lines)
    flats = rng.poisson(1e5 * np.r_[np.ones((5, 8, 80)), after * np.ones((5, 8, 80))])
    found = prepared(sm, counts, white=sm.save("flats.npy", flats.astype("f4")), drift=True)
    assert ("between 2 times" if change else "of one time") in sm.last.stderr
    assert np.std(found - lines) < 0.003


def fringes(lines, alpha, width):
    """What a material of one delta/beta shows, by the transport of intensity."""
    squares = np.fft.fftfreq(80, width) ** 2 + np.fft.fftfreq(8, width)[:, None] ** 2
    return np.fft.ifft2(np.fft.fft2(np.exp(-lines)) * (1 + alpha * squares)).real


def smooth_rods():
    across, theta = np.arange(80) - 39.5, np.radians(FULL)[:, None, None]
    rods = [(0, 0, 8), (12, 1, 2.5)]
    lines = sum(np.exp(-(((across - r * np.cos(theta - a)) / s) ** 2) / 2) for r, a, s in rods)
    return 0.2 * lines.repeat(8, 1)


@pytest.mark.parametrize(("unit", "size"), [("mm", 1), ("um", 1e-3)])
@pytest.mark.parametrize("is_cone", [False, True])
def test_phase_from_the_beam_s_figures(sm, is_cone, unit, size):
    # At 20 keV, 40 mm behind an object that a cone enlarges 5 times is as 8 mm in parallel beam.
    lines, alpha = smooth_rods(), np.pi * 6.19921e-8 * 8 * 300
    flags = {"geometry": "parallel", "bin_width": 0.002 / size, "range": 360, "unit": unit}
    beam = {"energy": 20, "delta_beta": 300, "propagation_distance": 8 / size}
    if is_cone:
        flags |= {"geometry": "cone", "bin_width": 0.01 / size}
        flags |= {"source_origin": 10 / size, "source_detector": 50 / size}
        del beam["propagation_distance"]
    flags |= {"center": 39.5, "white": 1, "background": 0, "mend=no": True}
    seen, right = fringes(lines, alpha, 0.002), sm.solve(np.exp(-lines), None, **flags)
    assert deviation(sm.solve(seen, None, **flags), right) > 0.1
    assert deviation(sm.solve(seen, None, **flags, **beam, save_recipe="run.ini"), right) < 2e-3
    assert deviation(sm.solve(seen, "run.ini"), right) < 2e-3


@pytest.mark.parametrize("layout", ["nxtomo", "data exchange"])
def test_phase_from_the_file(sm, layout):
    frames = np.exp(-np.r_[np.zeros((1, 8, 80)), smooth_rods()])
    if layout == "nxtomo":
        fields = {"instrument/beam/incident_energy": (20.0, "keV")}
        fields["instrument/detector/distance"] = (0.008, "m")
        write_nxtomo(sm, frames, [1] + [0] * 120, **fields)
    else:
        with h5py.File(sm.folder / "s.nx", "w") as file:
            file["exchange/data"], file["exchange/data_white"] = frames[1:], frames[:1]
            file["exchange/theta"] = FULL
            for name, value, unit in (
                ("detector/actual_pixel_size_x", 2.0, "um"),
                ("monochromator/energy", 2e4, "eV"),
                ("camera_motor_stack/setup/camera_distance", 8.0, "mm"),
            ):
                file[f"measurement/instrument/{name}"] = value
                file[f"measurement/instrument/{name}"].attrs["units"] = unit
    image = sm.solve("s.nx", None, delta_beta=300, save_recipe="run.ini")
    assert "20 keV (file), a distance of 8 (file)" in sm.last.stderr
    assert deviation(image, sm.solve("s.nx", None, paganin=np.pi * 6.19921e-8 * 8 * 300)) < 1e-5
    assert deviation(image, sm.solve("s.nx", "run.ini")) < 1e-5
    assert deviation(image, sm.solve("s.nx", None, delta_beta=600, energy=40)) < 1e-5


@pytest.mark.parametrize(
    ("flags", "says"),
    [
        ({"bin_width": 0.002}, "--energy and --propagation-distance"),
        ({"energy": 20, "propagation_distance": 8}, "--bin-width"),
        ({"bin_width": 0.002, "paganin": 1}, "only one"),
    ],
)
def test_phase_asks_for_what_it_lacks(sm, flags, says):
    flags = flags | {"data": sm.save("p.npy", smooth_rods()), "geometry": "parallel", "range": 360}
    assert says in sm.fails("sysmat-solve", **flags, delta_beta=300, output="x.npy", status=2)


@pytest.mark.parametrize("algorithm", ["fbp", "gridrec", "fdk"])
@pytest.mark.parametrize("window", ["ramp", "hann"])
def test_a_cut_off_is_a_filter_of_the_projections(sm, algorithm, window):
    lines = disc_sinogram(FULL, 96, None, (6, -3, 20))
    flags = {"geometry": "parallel", "range": 360, "center": 47.5, "algorithm": algorithm}
    if algorithm == "fdk":
        lines = lines[:, None].repeat(3, 1)
        flags |= {"geometry": "cone", "source_origin": 1e5, "source_detector": 1e5 + 1}
    flags |= {"background": 0, "pad=no": True, "mend=no": True}
    share = np.fft.rfftfreq(4096) / 0.5 / 0.3
    gain = (share <= 1) * (np.cos(np.pi / 2 * share) ** 2 if window == "hann" else 1)
    smooth = np.fft.irfft(np.fft.rfft(lines, 4096) * gain)[..., :96]
    cut = sm.solve(lines, None, **flags, filter=window, filter_cutoff=0.3)
    assert deviation(cut, sm.solve(smooth, None, **flags)) < 0.02
    assert deviation(cut, sm.solve(lines, None, **flags, filter=window)) > 0.04


def test_phase_retrieval_knows_the_rows_height(sm):
    """A ripple along z is damped by 1 + ALPHA f², with f in cycles for each unit of length."""
    ripple = 1 + 0.01 * np.cos(2 * np.pi * (np.arange(32) + 0.5) / 8)[:, None]
    lines = lines_of(rows=1) * ripple
    flags = {"geometry": "parallel", "range": 360, "center": 41.3, "white": 1, "paganin": 200}
    for height in 1, 2:
        image = sm.solve(np.exp(-lines), matrix=None, row_height=height, **flags)
        means = image[8:24, 35:45, 35:45].mean((1, 2))
        left = np.std(means) / means.mean() / np.std(ripple)
        assert left == pytest.approx(1 / (1 + 200 / (8 * height) ** 2), rel=0.15)
