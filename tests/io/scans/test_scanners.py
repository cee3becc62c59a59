"""Scans in the files that their scanners write."""

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from reference import deviation, disc_sinogram
from scanner_files import ball_errors, write_mrc, write_nikon, write_skyscan

ANGLES = np.arange(-90, 90, 3.0)
LINES = disc_sinogram(ANGLES, 40, 21.3, (3, -2, 9)) / 20
STACK = LINES[:, None] * np.array([1, 0.5, 2])[:, None]


@pytest.fixture
def samples(data):
    if not (data.parent / "samples/ct").is_dir():
        pytest.skip("the sample scans are absent")
    return data.parent / "samples/ct"


def scan(sm, source, **options):
    return sm.solve(source, matrix=None, **options)


def plain(sm, stack=STACK):
    return scan(sm, stack, geometry="parallel", angles=ANGLES, center=21.3)


@pytest.mark.parametrize(
    "changes", [{}, {"ObjectOffsetX": 3.5, "ObjectRoll": -1, "AngularStep": -3}]
)
def test_nikon_puts_each_ball_in_its_place(sm, changes):
    radius = write_nikon(sm.folder, **changes)
    volume = scan(sm, "part.xtekct", image="64x64x56", pixel=0.2)
    assert ball_errors(volume, 0.2, radius, rise=-0.4).max() < 0.05
    if not changes:
        sm.gen(template="part.xtekct", image="64x64x56", pixel=0.2)
        assert deviation(sm.solve("part.xtekct", algorithm="fdk"), volume) < 1e-4


def test_a_turned_detector_is_a_geometry_too(sm):
    radius = write_nikon(sm.folder)
    grid = {"image": "32x32x28", "pixel": 0.4, "downsample": 2}
    sm.gen(template="part.xtekct", model="siddon", **grid)
    assert "detector-roll" in sm.json("info", "A.smx")["recipe"]
    volume = sm.solve("part.xtekct", algorithm="fdk", downsample=2)
    assert ball_errors(volume, 0.4, radius, rise=-0.4).max() < 0.25
    assert deviation(volume, scan(sm, "part.xtekct", **grid)) < 0.07


@pytest.mark.parametrize("sense", [1, -1])
def test_skyscan_leaves_its_signs_to_the_data(sm, sense):
    radius = write_skyscan(sm.folder, sense)
    volume = scan(sm, "bone.log")
    assert "sharper slice" in sm.last.stderr
    assert ball_errors(volume, 0.2, radius, rise=0.5).max() < 0.05
    assert sm.json("center", "bone.log")["center"] == pytest.approx(37.7, abs=0.25)


def test_the_real_text_files_give_their_figures(sm, samples):
    nikon, skyscan = (
        samples / "nikon/Lego_alignment test_1.xtekct",
        samples / "skyscan/DRP_P21_3.log",
    )
    facts = sm.json("info", nikon)["scan"]
    assert (facts["views"], facts["white"]) == (1570, 58500)
    assert facts["center"] == pytest.approx(499.5 - 1.38721, abs=1e-3)
    assert facts["last_angle"] - facts["first_angle"] == pytest.approx(360.8379 - 0.0342)
    assert sm.json("info", skyscan)["scan"]["bin_width"] == pytest.approx(0.02673, rel=1e-5)
    how = {"template": skyscan, "downsample": 4, "dry_run": True, "json": True}
    assert '"rows":\t28275072' in sm.run("sysmat-gen", **how).stdout
    radius = write_nikon(sm.folder, nikon.read_text())
    assert ball_errors(scan(sm, "part.xtekct"), 0.2, radius, rise=-0.4).max() < 0.05
    radius = write_skyscan(sm.folder, 1, skyscan.read_text(errors="replace"))
    assert ball_errors(scan(sm, "bone.log"), 0.2, radius, rise=0.5).max() < 0.05


@pytest.mark.parametrize("encoding", ["utf-16", "utf-8-sig"])
def test_keys_may_be_saved_in_other_ways(sm, encoding):
    write_nikon(sm.folder, Projections=2)
    expected, path = sm.json("info", "part.xtekct")["scan"], sm.folder / "part.xtekct"
    path.write_text(path.read_text().upper().replace(".", ",").replace("=", " = "), encoding)
    assert sm.json("info", "part.xtekct")["scan"] == expected
    assert sm.read("part.xtekct").shape == (2, 56, 64)


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda f: (f / "part 1_0003.tif").unlink(), "part 1_0003.tif is missing"),
        (lambda f: (f / "part 1_0009.tif").write_bytes(b"II*"), "part 1_0009.tif does not fit"),
        (
            lambda f: tifffile.imwrite(f / "part 1_0002.tif", np.ones((5, 6))),
            "states frames of 56x64",
        ),
        (
            lambda f: (f / "part 1_0004.tif").write_bytes(
                (f / "part 1_0004.tif").read_bytes()[:3000]
            ),
            "0004.tif: the file is cut short",
        ),
        (lambda f: (f / "part.ang").write_text("Proj\tAngle\n1: 0\n2: 9\n"), "has 2 angles"),
        (lambda f: (f / "part.ang").write_text("Proj\tAngle\n"), "begins with an angle"),
    ],
)
def test_a_broken_scan_is_named(sm, fault, words):
    write_nikon(sm.folder, Projections=6)
    fault(sm.folder)
    assert words in sm.fails("sysmat-solve", data="part.xtekct", output="x.tif")


@pytest.mark.parametrize("how", ["FEI1", "SERI", "rawtlt", "tlt", "mdoc"])
def test_a_tilt_series_has_its_angles_anywhere(sm, how):
    frames, options = (STACK - 5).astype("f4"), {}
    if how == "FEI1":
        records = np.zeros((60, 768), "u1")
        records[:, :4], records[:, 100:108] = (
            np.array([768], "<i4").view("u1"),
            ANGLES[:, None].view("u1"),
        )
        options = {"extra": records.tobytes(), "kind": b"FEI1"}
    elif how == "SERI":
        extra = (100 * ANGLES).astype(">i2").tobytes()
        options = {"extra": extra, "kind": b"SERI", "counts": (2, 1), "order": ">"}
    elif how == "tlt":
        (sm.folder / "tilts.tlt").write_text("".join(f"{a:.2f},\n" for a in ANGLES))
    elif how == "rawtlt":
        (sm.folder / "tilts.RAWTLT").write_text("".join(f" {a:.2f}\r\n" for a in ANGLES))
        frames, options = (
            frames[:, :, ::-1].transpose(0, 2, 1),
            {"label": "Tilt axis angle = -90.0, binning = 1"},
        )
    else:
        text = "".join(f"[ZValue = {i}]\nTiltAngle = {ANGLES[i]}\n" for i in range(59, -1, -1))
        (sm.folder / "tilts.mrc.mdoc").write_text(text)
    center = 39 - 21.3 if how == "rawtlt" else 21.3
    write_mrc(sm.folder / "tilts.mrc", frames, **{"label": "Tilt axis angle = 0"} | options)
    assert deviation(2e-6 * scan(sm, "tilts.mrc", center=center), plain(sm)) < 1e-5


def test_mrc_keeps_values_and_voxel(sm):
    sm.run("sysmat", "phantom", image="6x5x4", pixel="1x2x3", output="x.mrc")
    assert sm.json("info", "x.mrc")["pixel"] == pytest.approx([1, 2, 3])
    assert np.array_equal(sm.read("x.mrc"), sm.phantom(image="6x5x4", pixel="1x2x3"))
    (sm.folder / "x.mrc").write_bytes((sm.folder / "x.mrc").read_bytes()[:-1])
    assert "cut short" in sm.fails("sysmat", "convert", "x.mrc", "y.npy")


@pytest.mark.parametrize("flats", ["scan/flat_before_", "scan/Flats/f", "open beam/"])
def test_a_folder_has_its_flats_and_darks(sm, flats):
    frames = {f"scan/tomo_{i:03}": 10 + 90 * np.exp(-view) for i, view in enumerate(STACK)}
    frames |= {f"{flats}{i}": np.full((3, 40), 99.0 + 2 * i) for i in range(2)}
    for name, frame in (frames | {"scan/dark_0": np.full((3, 40), 10.0)}).items():
        (sm.folder / name).parent.mkdir(exist_ok=True)
        tifffile.imwrite(sm.folder / f"{name}.tif", frame, photometric="minisblack")
    how = {"geometry": "parallel", "first_angle": -90, "center": 21.3}
    assert deviation(scan(sm, "scan", **how), plain(sm)) < 1e-5
    (sm.folder / "scan/tomo_007.tif").unlink()
    message = sm.fails("sysmat-solve", data="scan", **how, output="x.npy")
    assert "missing between tomo_006.tif and tomo_008.tif" in message


@pytest.mark.parametrize("packing", [None, "lzf"])
def test_nxtomo_states_its_lengths(sm, packing):
    counts = np.tile(1000 * np.exp(-STACK), (1, 24, 1))
    with h5py.File(sm.folder / "scan.nxs", "w") as file:
        detector = file.create_group("entry/instrument/detector")
        frames = np.r_[np.full((1, 72, 40), 1000), counts]
        detector.create_dataset("data", data=frames, chunks=(1, 72, 40), compression=packing)
        detector["image_key"] = [1] + [0] * 60
        detector["x_pixel_size"] = 500
        detector["x_pixel_size"].attrs["units"] = "um"
        file["entry/sample/rotation_angle"] = np.r_[0, ANGLES]
    sm.run("sysmat-solve", data="scan.nxs", center=21.3, output="x.tif")
    with tifffile.TiffFile(sm.folder / "x.tif") as file:
        assert (file.imagej_metadata["unit"], file.imagej_metadata["spacing"]) == ("mm", 0.5)
        assert file.pages[0].resolution == (2, 2)
        assert deviation(file.asarray()[-3:] / 2, plain(sm)) < 1e-5


def test_a_struct_and_a_raw_file_are_scans(sm):
    y = disc_sinogram(np.arange(120) * 3, 40, 19.5, (1, -1, 3), 0.5, (50, 100, False))
    facts = {"angles": np.arange(120) * 3.0, "distanceSourceOrigin": 50, "pixelSizePost": 0.5}
    parts = {"sinogram": y, "parameters": facts | {"distanceSourceDetector": 100}}
    scipy.io.savemat(sm.folder / "x.mat", {"CtData": parts})
    image = scan(sm, "x.mat")
    assert image[22:26, 22:26] == pytest.approx(1, abs=0.02)
    (sm.folder / "x.dat").write_bytes(b"a header" + y.tobytes())
    how = {"raw_shape": "120x40", "raw_type": "float64", "raw_offset": 8, "geometry": "fan"}
    message = sm.fails("sysmat-solve", status=2, data="x.dat", **how, output="x.npy")
    assert "--source-origin, --source-detector" in message
    lengths = {"source_origin": 50, "source_detector": 100, "bin_width": 0.5}
    assert deviation(scan(sm, "x.dat", **how, **lengths), image) < 1e-6


def test_the_measured_scans_need_few_flags(sm, data, samples):
    assert scan(sm, data / "tooth/tooth.h5")[0].sum() == pytest.approx(4 * 72.5, rel=0.1)
    assert "at bin 295.8" in sm.last.stderr
    assert scan(sm, samples / "nxtomo/k11-18014.nxs").shape == (22, 26, 26)
    first = sm.read(samples / "nxtomo/k11-18014.nxs", take_views="0:1")
    assert first.mean() == pytest.approx(0.1539518, rel=1e-5)
    assert "pco1-24888.hdf" in sm.fails(
        "sysmat-solve", data=samples / "nxtomo/24888.nxs", output="x.tif"
    )
    scan(sm, samples / "mrc/HAADF.mrc.gz", downsample=2)
    assert "from -76 to 76 degrees (file); bins 6.72e-06 wide" in sm.last.stderr
