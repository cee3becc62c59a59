"""sysmat info, bin, regions and plot on events and frames, and the note of too few counts."""

import ctypes
import json
import os
from xml.etree import ElementTree

import dynamic_scans as rod
import list_mode_files
import nibabel
import numpy as np
import pytest
from reference import deviation

EDGES = [0, 1, 4]


@pytest.mark.parametrize("write", list_mode_files.WRITERS, ids=lambda write: write.__name__)
def test_info_counts_the_events_of_each_format(sm, write):
    ids = np.c_[np.arange(200) % 48, (np.arange(200) + 24) % 48]
    facts = sm.json("info", write(sm.folder, ids)["events"])
    assert (facts["prompts"], facts["delayeds"], facts["start"]) == (200, 0, 0)
    assert facts["duration"] == (10 if write is list_mode_files.write_castor else 0.2)
    scanners = {"write_petlink": "6 rings of 48 detectors", "write_castor": "RING"}
    assert facts["scanner"] == scanners.get(write.__name__, "not stated")


def test_binned_frames_give_what_their_events_give(sm, rng):
    trues = rod.draw(rng, 0.02 * rod.CHORDS, 4, 3)
    randoms, delayeds = (rod.draw(rng, np.full(len(rod.LINES), 0.1), 4, 1.5) for _ in range(2))
    scanner = rod.write_safir(sm.folder, rod.in_order(trues, randoms), delayeds, 4) | rod.GRID
    events = scanner.pop("events")
    scanner |= {"crystals": sm.save("c.npy", rod.CRYSTALS), "frames": EDGES, "min_angle": 44}
    sm.run("sysmat", "bin", events, **scanner, save_randoms="r.npy", output="y.npy")
    settings = {"matrix": None, **scanner, "half_life": 3, "subsets": 1, "iterations": 3}
    binned = sm.solve("y.npy", additive="r.npy", **settings)
    assert deviation(sm.solve(events=events, **settings), binned) < 1e-4


def test_bin_takes_the_scanner_and_the_times_from_a_header(sm):
    ids = np.c_[np.arange(200) % 48, (np.arange(200) + 24) % 48]
    header = sm.folder / list_mode_files.write_petlink(sm.folder, ids)["events"]
    header.write_text(header.read_text() + "isotope name:=Rb-82\n")
    sm.run("sysmat", "bin", header.name, frame="0.05:0.15", output="y.hs")
    assert sm.read("y.hs").sum() == 100
    sm.run("sysmat-solve", data="y.hs", merge="sum", half_life="auto", iterations=1, output="x.nii")
    facts = sm.json("info", "x.nii")
    assert (facts["frame_starts"], facts["frame_durations"]) == ([0.05], [0.1])
    assert (facts["unit"], facts["corrections"], facts["half_life"]) == ("counts/s", "decay", 75.45)


def test_binned_frames_keep_their_times_or_say_that_they_do_not(sm, rng):
    events = sm.save("e.npy", rod.as_table(*rod.draw(rng, 0.01 * rod.CHORDS, 4)).astype("f4"))
    scanner = {"crystals": sm.save("c.npy", rod.CRYSTALS), **rod.GRID}
    settings = {**scanner, "half_life": 3, "subsets": 1, "iterations": 1}
    sm.run("sysmat", "bin", events, **scanner, frames=EDGES, output="y.npy")
    assert "keeps no times" in sm.last.stderr
    sm.run("sysmat-solve", data="y.npy", **settings, frames=EDGES, output="x.npy")
    assert "time-of-flight bins" not in sm.last.stderr
    for data, image in ("y.h5", "x.h5"), ("y.nii", "x.tif"):
        sm.run("sysmat", "bin", events, **scanner, frames=EDGES, output=data)
        assert sm.json("info", data)["frame_durations"] == [1, 3]
        sm.run("sysmat-solve", data=data, **settings, output=image)
        assert deviation(sm.read(image), sm.load("x.npy")) < 1e-6
        assert sm.json("info", image)["corrections"] == "decay"
    sm.run("sysmat", "info", "x.h5")
    assert "frame_starts: 0, 1\n" in sm.last.stdout
    sm.run("sysmat", "picture", "x.h5", output="x.png")
    assert "2 volumes" in sm.last.stderr
    labels = sm.save("labels.npy", rod.labels())
    sm.run("sysmat", "regions", "x.h5", regions=labels, frames="0,2,4", output="c.csv")
    assert "frame 0 runs from 0 to 1 s" in sm.last.stderr
    other = {**settings, "model": "distance", "output": "z.npy"}
    assert "give sysmat bin the same" in sm.fails("sysmat-solve", data="y.npy", **other)

    facts, table = sm.json("info", events)["as_events"], sm.load(events)
    assert (facts["prompts"], facts["start"]) == (len(table), round(float(table[:, 9].min()), 6))
    rings = {"rings": 6, "detectors": 48, "ring_radius": 25, "ring_pitch": 3, "bins": 31}
    assert "no axis for --frames" in sm.fails(
        "sysmat", "bin", events, **rings, frames=EDGES, output="y.hs"
    )


def test_binned_events_keep_what_their_header_says(sm):
    ids = np.c_[np.arange(200) % 48, (np.arange(200) + 24) % 48]
    header = sm.folder / list_mode_files.write_petlink(sm.folder, ids)["events"]
    keys = "isotope name:=Rb-82\nEnergy resolution:=0.145\nReference energy (in keV):=511\n"
    header.write_text(header.read_text() + keys)
    sm.run("sysmat", "bin", header.name, frame="0.05:0.15", output="y.hs")
    facts = sm.json("info", "y.hs")
    assert (facts["start"], facts["duration"]) == (0.05, 0.1)
    assert (facts["isotope"], facts["energy_resolution"]) == ("Rb-82", 0.145)
    assert "give that header" in sm.fails("sysmat", "info", "e.l")


def test_an_array_describes_itself(library, rng, tmp_path):
    table = rod.as_table(*rod.draw(rng, 0.01 * rod.CHORDS, 4))
    job = {"crystals": rod.CRYSTALS, "frames": EDGES, "half_life": 3, **rod.GRID}
    library.reconstruct(events=table, **job, iterations=1, output=tmp_path / "x.nii")
    c = ctypes.CDLL(os.environ["SYSMAT_LIBRARY"])
    for function in c.sysmat_context_new, c.sysmat_array_read, c.sysmat_array_describe:
        function.restype = ctypes.c_void_p
    context = ctypes.c_void_p(c.sysmat_context_new())
    array = ctypes.c_void_p(c.sysmat_array_read(context, bytes(tmp_path / "x.nii"), None))
    text = ctypes.c_void_p(c.sysmat_array_describe(context, array))
    facts = json.loads(ctypes.string_at(text))
    c.sysmat_text_free(text)
    c.sysmat_array_free(array)
    c.sysmat_context_free(context)
    assert facts == {
        "shape": [2, 11, 16, 16],
        "unit": "counts/s",
        "corrections": "decay",
        "frame_starts": [0, 1],
        "frame_durations": [1, 3],
        "half_life": 3,
    }


@pytest.fixture
def study(sm, rng):
    """Another program's 4D NIfTI, and labels that are stored the other way round along x."""
    values, labels = rng.uniform(1, 2, (5, 4, 3, 6)), rng.choice([0, 1, 4], (5, 4, 3))
    image = nibabel.Nifti1Image(
        values.astype("f4"), nibabel.affines.from_matvec(2 * np.eye(3), [1, 5, 7])
    )
    image.header.set_xyzt_units("mm", "msec")
    image.header["pixdim"][4] = 500
    image.to_filename(sm.folder / "x.nii")
    mirror = nibabel.affines.from_matvec(np.diag([-2.0, 2, 2]), [9, 5, 7])
    mirrored = nibabel.Nifti1Image(labels[::-1].astype("i2"), mirror)
    mirrored.header.set_xyzt_units("mm")
    mirrored.to_filename(sm.folder / "labels.nii")
    return values.T, labels.T


def test_regions_are_averaged_where_they_lie_and_drawn(sm, study):
    values, labels = study
    sm.run("sysmat", "regions", "x.nii", regions="labels.nii", output="c.csv")
    header = (sm.folder / "c.csv").read_text().splitlines()[0]
    assert header == "frame,start [s],duration [s],time [s],region 1,region 4"
    table = np.loadtxt(sm.folder / "c.csv", delimiter=",", skiprows=1)
    assert np.array_equal(table[:, 3], 0.25 + 0.5 * np.arange(6))
    assert np.allclose(table[:, 4:].T, [values[:, labels == k].mean(1) for k in (1, 4)])
    sm.run("sysmat", "plot", "c.csv", output="c.svg")
    drawing = ElementTree.parse(sm.folder / "c.svg")
    assert {"time [s]", "region 1", "region 4"} <= {e.text for e in drawing.findall("{*}text")}
    assert len(drawing.findall("{*}circle")) == 12


def test_plot_reads_a_table_as_a_spreadsheet_saves_it(sm):
    tables = [
        "time,region 1\n0.5,1.25\n2,3\n",
        "time;remark;region 1;\r\n0,5;a;1,25;\r\n2;;3;\r\n;;;\r\n",
    ]
    drawings = set()
    for table in *tables, tables[0].replace(",", "\t"):
        (sm.folder / "c.csv").write_text(table)
        sm.run("sysmat", "plot", "c.csv", output="c.svg")
        drawings.add((sm.folder / "c.svg").read_text())
    assert len(drawings) == 1


def test_regions_that_do_not_fit_are_refused(sm, study):
    values, labels = study
    cases = [
        (labels[:2], "but the regions"),
        (labels + 0.5, "whole numbers"),
        (0 * labels, "all 0"),
    ]
    for wrong, words in cases:
        name = sm.save("wrong.npy", wrong)
        assert words in sm.fails("sysmat", "regions", "x.nii", regions=name, output="c.csv")
    files = [sm.save("x.npy", values), "--regions", sm.save("labels.npy", labels)]
    assert "6 frames" in sm.fails("sysmat", "regions", *files, frames=EDGES, output="c.csv")
    (sm.folder / "c.csv").write_text("frame,region 1\n0,1\n1,x\n")
    assert "row 2" in sm.fails("sysmat", "plot", "c.csv", output="c.svg")


def test_python_has_the_same_tools(library, rng, tmp_path):
    table = rod.as_table(*rod.in_order(rod.draw(rng, 0.01 * rod.CHORDS, 4)))
    scanner = {"crystals": rod.CRYSTALS, "frames": EDGES, **rod.GRID}
    counts = library.bin_events(table, **scanner).sum((1, 2, 3))
    assert list(counts) == list(np.histogram(table[:, 9].astype("f4"), EDGES)[0])
    library.reconstruct(events=table, **scanner, iterations=2, output=tmp_path / "x.nii")
    facts, frames = library.info(tmp_path / "x.nii"), library.read(tmp_path / "x.nii")
    assert (facts["unit"], facts["frame_durations"]) == ("counts/s", [1, 3])
    means = library.region_means(frames, rod.labels())
    assert np.allclose(means[:, 1], frames[:, rod.labels() == 2].mean(1))


@pytest.mark.parametrize(
    ("radius", "counts", "flags", "has_dots"),
    [
        (10, 2000, {}, True),
        (10, 200000, {}, False),
        (1, 30, {}, False),
        (10, 2000, {"post_filter": 9}, False),
        (10, None, {}, False),
    ],
)
def test_a_note_tells_when_the_default_gives_dots(sm, radius, counts, flags, has_dots):
    scanner = {"geometry": "pet", "rings": 2, "detectors": 128, "ring_radius": 100, "bins": 35}
    scanner |= {"ring_pitch": 6, "image": "28x28x3", "pixel": 3}
    sm.gen(**scanner)
    disc = np.hypot(*np.meshgrid(*[np.arange(28) - 13.5] * 2)) < radius
    y = sm.project(0.01 * np.tile(disc, (3, 1, 1)), counts=counts)
    image = sm.solve(y, matrix=None, **scanner, **flags)
    assert ("mostly dots" in sm.last.stderr) == has_dots
    assert radius == 1 or (image[:, disc].std() > image[:, disc].mean()) == has_dots
