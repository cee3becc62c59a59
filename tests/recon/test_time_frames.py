"""Frames, decay and calibration, against a rod whose activity is known."""

import json

import dynamic_scans as rod
import h5py
import nibabel
import numpy as np
import pytest
import tifffile
from mpi import launch, needs_mpi
from reference import PET, deviation

EDGES = [0, 4, 8, 20, 60]
SCANNER = {"crystals": rod.CRYSTALS, "min_angle": 44, **rod.GRID}


def solve(sm, output="out.npy", **options):
    options = {name: sm.save(f"{name}.npy", value) for name, value in options.items()}
    sm.run("sysmat-solve", output=output, **options)
    return sm.load(output) if output.endswith(".npy") else None


def sidecar(path):
    return json.loads(nibabel.load(path).header.extensions[0].get_content())


def decay_factors(edges, half_life):
    mean_life = half_life / np.log(2)
    return np.diff(edges) / mean_life / -np.diff(np.exp(-np.asarray(edges) / mean_life))


def test_a_decaying_tracer_reads_flat_with_randoms_that_fall_faster(sm, rng):
    activity, half_life = 0.03, 20
    trues = rod.draw(rng, activity * rod.CHORDS, 60, half_life)
    randoms, delayeds = (
        rod.draw(rng, np.full(len(rod.LINES), 0.1), 60, half_life / 2) for _ in range(2)
    )
    events = rod.write_safir(sm.folder, rod.in_order(trues, randoms), delayeds, 60)
    settings = {**SCANNER, **events, "frames": EDGES, "half_life": half_life, "calibration": 2000}
    solve(sm, "out.nii", **settings, subsets=4, iterations=4)
    assert "not corrected for attenuation" in sm.last.stderr
    assert rod.activity(sm.read("out.nii")) == pytest.approx([2000 * activity] * 4, rel=0.03)
    facts = sidecar(sm.folder / "out.nii")
    assert facts["Units"] == "Bq/mL"
    assert facts["Corrections"] == ["randoms", "decay"]
    assert facts["FrameTimesStart"] == [0, 4, 8, 20]
    assert facts["FrameDuration"] == [4, 4, 12, 40]
    header = nibabel.load(sm.folder / "out.nii").header
    assert header.get_data_shape() == (16, 16, 11, 4)
    assert header.get_xyzt_units() == ("mm", "sec")
    assert header["pixdim"][4] == 0
    notes = sm.run("sysmat", "convert", "out.nii", "out.mrc").stderr
    assert "does not say that its values are in Bq/ml" in notes
    assert "does not keep the frames' times" in notes


@pytest.mark.parametrize(
    "method", [{"subsets": 2}, {"algorithm": "svrg", "beta": 0.5, "subsets": 2}], ids=str
)
def test_a_frame_is_what_its_events_give_alone(sm, rng, method):
    table = rod.as_table(*rod.in_order(rod.draw(rng, 0.002 * rod.CHORDS, 60, 30)))
    mu = np.full((11, 16, 16), 0.01)
    settings = {**SCANNER, **method, "events": table, "iterations": 2, "mu_map": mu}
    frames = solve(sm, **settings, frames=[0, 25, 60], save_sensitivity="all.npy", threads=2)
    alone = solve(sm, **settings, frame="25:60", calibration="none", save_sensitivity="one.npy")
    assert np.array_equal(frames[1], alone)
    solve(sm, **settings, save_sensitivity="plain.npy")
    assert np.array_equal(sm.load("all.npy"), sm.load("plain.npy"))


def test_a_frame_is_the_mean_over_its_time_where_the_tracer_moves(sm, rng):
    """Subsets that follow one another in time would show the end of the frame."""
    early = rod.draw(rng, 0.02 * (rod.CHORDS - rod.CORE_CHORDS), 10)
    late = rod.draw(rng, 0.14 * rod.CORE_CHORDS, 20, start=10)
    table = rod.as_table(*rod.in_order(early, late))
    image = solve(sm, **SCANNER, events=table, frames=[0, 20], subsets=8, iterations=2)
    assert image.shape == (1, 11, 16, 16)
    assert image[0][rod.labels() == 1].mean() == pytest.approx(0.01, rel=0.2)


def test_a_frame_with_few_events_keeps_its_activity_and_an_empty_one_reads_zero(sm, rng):
    parts = (
        rod.draw(rng, 0.02 * rod.CHORDS, 10.01, start=10),
        rod.draw(rng, 0.002 * rod.CHORDS, 30, start=11),
    )
    table = rod.as_table(*rod.in_order(*parts))
    settings = {**SCANNER, "events": table, "frames": [0, 10, 11, 30], "subsets": 16}
    frames = solve(sm, **settings, iterations=1, save_sensitivity="s.npy")
    assert "1 of the frames hold no prompts" in sm.last.stderr
    assert not frames[0].any()
    assert (frames[1] * sm.load("s.npy")).sum() == pytest.approx(len(parts[0][0]), rel=1e-3)
    solve(sm, "codes.nii", **settings, iterations=1, type="uint16", algorithm="svrg")
    assert not sm.read("codes.nii")[0].any()


def test_frames_past_the_end_are_shortened_or_refused(sm, rng):
    table = rod.as_table(*rod.in_order(rod.draw(rng, 0.002 * rod.CHORDS, 15)))
    settings = {**SCANNER, "events": table, "iterations": 1}
    solve(sm, "out.nii", **settings, frames=[0, 10, 20])
    assert "which is shortened" in sm.last.stderr
    assert sidecar(sm.folder / "out.nii")["FrameDuration"] == pytest.approx([10, 5], abs=0.05)
    files = {**settings, "events": "events.npy", "crystals": "crystals.npy", "output": "x.nii"}
    assert "outside the acquisition" in sm.fails("sysmat-solve", **files, frames=[0, 20, 30])
    assert not solve(sm, **settings, frames=[0, 20, 30], duration=30)[1].any()
    solve(sm, "out.nii", **settings, frames=[0, 5, 10, 15])
    assert "shortened" not in sm.last.stderr
    assert nibabel.load(sm.folder / "out.nii").header["pixdim"][4] == 5
    for edges, words in [("10,10,20", "rise"), ("5", "2 to"), ("0,x", "edges in seconds")]:
        assert words in sm.fails("sysmat-solve", **files, frames=edges, status=2)


def test_castors_header_gives_bq_only_when_asked(sm, rng):
    times, ids = rod.in_order(rod.draw(rng, 0.004 * rod.CHORDS, 160, 122.24, start=100))
    keys = "Start time (s): 100\nDuration (s): 60\nIsotope: O15\nCalibration factor: 500\n"
    settings = {**SCANNER, **rod.write_castor(sm.folder, times, ids, keys), "iterations": 8}
    counts = solve(sm, **settings, subsets=1)
    assert "--calibration auto gives Bq/ml" in sm.last.stderr
    image = solve(sm, **settings, subsets=1, calibration="auto")
    assert rod.activity(image) == pytest.approx(0.004 * 500 / 0.999, rel=0.03)
    assert deviation(image, counts * 500 / 0.999 / 60 * decay_factors([100, 160], 122.24)) < 1e-4
    rate = solve(sm, **settings, subsets=1, calibration="none", half_life="none")
    assert deviation(rate, counts / 60) < 1e-4


@pytest.mark.parametrize(
    "scan",
    [PET, {"geometry": "spect", "views": 8, "bins": 10, "rows": 3, "pixel": 2, "orbit_radius": 30}],
    ids=["pet", "spect"],
)
def test_binned_frames_are_each_scaled_by_their_own_time(sm, rng, scan):
    sm.gen(**scan)
    shape = sm.json("info", "A.smx")["data_shape"]
    data, additive = rng.poisson([[[[[30]]]], [[[[3]]]]], (2, 4, *shape)).astype("f4")
    data[2] = 0
    settings = {"additive": additive, "iterations": 2, "algorithm": "osem", "subsets": 2}
    if scan is PET:
        counts = sm.solve(data, **settings)
        scales = (7 * decay_factors(EDGES, 30) / np.diff(EDGES))[:, None, None, None]
    else:  # each view has its own eighth of a frame
        edges = np.interp(np.arange(33) / 8, range(5), EDGES)
        exposures = (np.diff(edges) / decay_factors(edges, 30)).reshape(4, 8, 1, 1)
        means = exposures.mean(1, keepdims=True)
        counts = sm.solve(data, **settings, normalization=np.ones_like(data) * exposures / means)
        scales = 7 / means
    settings |= {"frames": EDGES, "half_life": 30, "calibration": 7}
    assert deviation(sm.solve(data, **settings), counts * scales) < 1e-5
    assert deviation(sm.solve(data, **settings, slab=3), counts * scales) < 1e-5
    solve(sm, "part.nii", matrix="A.smx", data=data, **settings, slices="1:3")
    assert sidecar(sm.folder / "part.nii")["FrameTimesStart"] == [4, 8]
    files = {"matrix": "A.smx", "data": "data.npy", "output": "x.npy"}
    assert "holds 4 frames" in sm.fails("sysmat-solve", **files, frames="0,1,2")


def test_bounds_and_starts_are_in_the_images_unit(sm):
    sm.gen(**PET)
    y = sm.project(sm.phantom(matrix="A.smx"))
    units = {"duration": 10, "calibration": 3000}
    halfway, whole = (sm.solve(y, **units, iterations=count) for count in (2, 4))
    assert deviation(sm.solve(y, **units, iterations=2, start=halfway), whole) < 1e-5
    assert whole.max() > 50
    assert sm.solve(y, **units, iterations=4, max=50).max() == 50


def test_each_format_says_what_its_values_are(sm):
    sm.gen(**PET)
    sm.project(sm.phantom(matrix="A.smx"))
    sm.run("sysmat", "project", "phantom.npy", matrix="A.smx", output="y.hs")
    header = sm.folder / "y.hs"
    keys = "image duration (sec)[1] := 100\nradionuclide name[1] := ^18^Fluorine\n!END"
    header.write_text(header.read_text().replace("!END", keys))
    solve(sm, "counts.nii", data="y.hs", iterations=1)
    assert "the image is in counts" in sm.last.stderr
    assert not nibabel.load(sm.folder / "counts.nii").header.extensions
    expected = sm.read("counts.nii") * 5 / 100 * decay_factors([0, 100], 6586.2)
    for name in ["x.nii.gz", "x.hv", "x.h5", "x.tif", "x.ome.tif"]:
        solve(sm, name, data="y.hs", iterations=1, calibration=5, additive=1e-9)
        sm.run("sysmat", "convert", name, "back.nii")
        facts = sidecar(sm.folder / "back.nii")
        assert (facts["Units"], facts["Corrections"]) == ("Bq/mL", ["additive", "decay"])
        assert "tif" in name or (facts["FrameDuration"], facts["TracerRadionuclide"]) == (
            [100],
            "F-18",
        )
        assert deviation(sm.read(name), expected) < 1e-5
    assert nibabel.load(sm.folder / "x.nii.gz").header["intent_name"] == b"Bq/ml"
    with h5py.File(sm.folder / "x.h5") as file:
        assert file["exchange/data"].attrs["units"] == b"Bq/ml"
    with tifffile.TiffFile(sm.folder / "x.tif") as file:
        assert file.imagej_metadata["vunit"] == "Bq/ml"


def test_what_is_not_known_is_not_claimed(sm):
    sm.gen(**PET)
    y = sm.project(sm.phantom(matrix="A.smx"))
    solve(sm, "x.nii", matrix="A.smx", data=y, calibration=5, iterations=1)
    assert "states no duration" in sm.last.stderr
    assert not nibabel.load(sm.folder / "x.nii").header.extensions
    files = {"matrix": "A.smx", "data": "data.npy", "output": "z.npy"}
    assert "needs a --duration" in sm.fails("sysmat-solve", **files, half_life=10, status=2)
    assert "states no calibration" in sm.fails("sysmat-solve", **files, calibration="auto")
    late = {"frames": "3600,3700", "half_life": 2.03}
    assert "in seconds" in sm.fails("sysmat-solve", **files, **late, status=2)


def write_sinograms(sm, keys):
    sm.gen(**PET)
    sm.run(
        "sysmat",
        "project",
        sm.save("p.npy", sm.phantom(matrix="A.smx")),
        matrix="A.smx",
        output="y.hs",
    )
    header = sm.folder / "y.hs"
    keys += "image relative start time (sec)[1] := 100\nimage duration (sec)[1] := 100\n"
    header.write_text(header.read_text().replace("!END", keys + "!END"))
    return {"data": "y.hs", "iterations": 1}


def test_frames_are_held_against_the_times_of_a_header(sm):
    files = write_sinograms(sm, "")
    counts = solve(sm, **files)
    assert "the image is in counts;" in sm.last.stderr
    cases = [("100,200", 100, None), ("0,300", 100, "shortened"), ("500,600", 500, "moves")]
    for edges, start, warning in cases:
        image = solve(sm, **files, frames=edges, half_life=100)
        assert deviation(image[0], counts / 100 * decay_factors([start, start + 100], 100)) < 1e-5
        assert warning in sm.last.stderr if warning else "--frames" not in sm.last.stderr
    for edges in "150,200", "0,50":
        assert "can be cut" in sm.fails("sysmat-solve", **files, frames=edges, output="x.npy")


def test_an_unknown_isotope_is_named(sm):
    files = write_sinograms(sm, "isotope name := Sc44\ncalibration factor := 1000\n")
    counts = solve(sm, **files)
    assert deviation(solve(sm, **files, calibration="auto"), 10 * counts) < 1e-5
    assert "'Sc44', is not a known one" in sm.last.stderr
    assert "every decay is taken to give a positron" in sm.last.stderr
    solve(sm, **files, calibration=1000, half_life=14000)
    assert "isotope" not in sm.last.stderr


@pytest.mark.parametrize("kind", ["pet", "spect", "events"])
def test_a_correction_that_did_nothing_is_not_claimed(sm, rng, kind):
    if kind == "events":
        table = rod.as_table(*rod.draw(rng, 0.002 * rod.CHORDS, 4))
        job, shape = {**SCANNER, "events": table, "frames": [0, 2, 4]}, (11, 16, 16)
    else:
        spect = {"geometry": "spect", "views": 8, "bins": 10, "rows": 3, "pixel": 2}
        sm.gen(**PET if kind == "pet" else spect | {"orbit_radius": 30})
        facts = sm.json("info", "A.smx")
        job = {"matrix": "A.smx", "data": np.ones(facts["data_shape"]), "duration": 2}
        job, shape = job | {"additive": 0}, facts["image_shape"]
    job |= {"iterations": 1, "normalization": 1}
    water = np.full(shape, 0.01)
    idle = [{"mu_map": 0 * water}, {"ct": np.full(shape, -1000.0)}, {"attenuation": 1}]
    for flags in *idle, {"mu_map": water, "mu_offset": "0x0x500"}:
        solve(sm, "x.nii", **job, **flags)
        assert "attenuates nothing" in sm.last.stderr
        assert sidecar(sm.folder / "x.nii")["Corrections"] == []
    for flags in {"mu_map": water}, {"attenuation": 0.5}:
        solve(sm, "x.nii", **job | {"normalization": 2}, **flags)
        assert "attenuates nothing" not in sm.last.stderr
        assert sidecar(sm.folder / "x.nii")["Corrections"] == ["normalization", "attenuation"]


@needs_mpi
def test_ranks_take_whole_frames(sm, rng):
    table = rod.as_table(*rod.in_order(rod.draw(rng, 0.002 * rod.CHORDS, 20, start=5)))
    settings = {**SCANNER, "events": table, "frames": [0, 5, 10, 20], "subsets": 2, "iterations": 2}
    alone = solve(sm, **settings)
    launch(sm, 2)
    assert np.array_equal(solve(sm, **settings, report="report.json"), alone)
