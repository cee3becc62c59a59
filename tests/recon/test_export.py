"""Whole numbers, a file for each slice, and OME-TIFF, as other programs read them."""

import re
import resource
import signal
from xml.etree import ElementTree

import h5py
import mrcfile
import nibabel
import numpy as np
import pytest
import tifffile
from mpi import launch, needs_mpi
from PIL import Image

VOXEL = (0.25, 0.5, 2.0)
SLICES = 9
OME = "{http://www.openmicroscopy.org/Schemas/OME/2016-06}"
FORMATS = ["tif", "ome.tif", "h5", "nii", "nii.gz", "mrc", "npy"]


def line_in(text):
    low, high, greatest = map(float, re.search(r"sysmat window: (\S+) (\S+) (\d+)", text).groups())
    return low, (high - low) / greatest


def read(path):
    """The stored numbers, the offset and step that the file states, and its pixel's width."""
    name = path.name
    if name.endswith(".tif"):
        with tifffile.TiffFile(path) as file:
            if name.endswith(".ome.tif"):
                image = ElementTree.fromstring(file.ome_metadata).find(OME + "Image")
                width = float(image.find(OME + "Pixels").get("PhysicalSizeX")) / 1000
                return file.asarray(), line_in(image.find(OME + "Description").text), width
            facts, ratio = file.imagej_metadata, file.pages[0].tags["XResolution"].value
            assert facts["cf"] == 0
            return file.asarray(), (facts["c0"], facts["c1"]), ratio[1] / ratio[0]
    if name.endswith(".h5"):
        with h5py.File(path) as file:
            data = file["exchange/data"]
            scale = data.attrs["add_offset"], data.attrs["scale_factor"]
            return data[:], scale, data.attrs["element_size_um"][2] / 1000
    if ".nii" in name:
        image = nibabel.load(path)
        data = image.dataobj
        return data.get_unscaled().T, (data.inter, data.slope), image.header.get_zooms()[0]
    if name.endswith(".mrc"):
        with mrcfile.open(path) as file:
            return file.data.copy(), line_in(" ".join(file.get_labels())), file.voxel_size.x / 1e7
    if name.endswith(".png"):
        with Image.open(path) as file:
            return np.array(file), line_in(file.text["Comment"]), 25.4 / file.info["dpi"][0]
    return np.load(path), line_in(path.read_bytes()[:192].decode("latin1")), None


def codes_of(values, low, high, kind):
    greatest = np.iinfo(kind).max
    levels = (np.nan_to_num(values.astype("f8"), nan=low) - low) * (greatest / (high - low))
    return np.floor(np.clip(levels, 0, greatest) + 0.5).astype(kind)


def printed_window(sm):
    return tuple(map(float, re.search(r"--window (\S+):(\S+) is stored", sm.last.stderr).groups()))


def write_volume(sm, values):
    tifffile.imwrite(
        sm.folder / "in.tif",
        values,
        imagej=True,
        resolution=(1 / VOXEL[0], 1 / VOXEL[1]),
        metadata={"unit": "mm", "spacing": VOXEL[2], "axes": "TZYX"[-values.ndim :]},
    )
    return values


@pytest.fixture
def volume(sm, rng):
    return write_volume(sm, rng.uniform(-1, 3, (5, 7, 11)).astype("f4"))


@pytest.fixture
def scan(sm):
    """Off-centre discs, whose density grows from 1 to 2 along the stack."""
    angles = np.radians(np.arange(48) * 180 / 48)[:, None, None]
    across = np.arange(32) - 15.5 - 4 * np.cos(angles) + 2 * np.sin(angles)
    density = np.linspace(1, 2, SLICES)[:, None]
    data = 0.25 * 2 * density * np.sqrt(np.maximum(64 - across**2, 0))
    sm.gen(geometry="parallel", image=32, views=48, bins=32, pixel=0.25)
    return {"matrix": "A.smx", "data": sm.save("y.npy", data.astype("f4")), "algorithm": "fbp"}


@pytest.mark.parametrize("kind", ["uint8", "uint16"])
@pytest.mark.parametrize("extension", FORMATS)
def test_each_format_holds_codes_window_and_voxel(sm, volume, extension, kind):
    volume[0, 0, :3] = np.nan, np.inf, -np.inf
    write_volume(sm, volume)
    sm.run("sysmat", "convert", "in.tif", f"x.{extension}", type=kind, window="-0.5:2.25")
    codes, (offset, step), width = read(sm.folder / f"x.{extension}")
    assert codes.dtype == ("uint16" if extension == "mrc" else kind)
    assert np.array_equal(codes, codes_of(np.clip(volume, -9, 9), -0.5, 2.25, kind))
    assert (offset, step) == pytest.approx((-0.5, 2.75 / np.iinfo(kind).max))
    assert extension == "npy" or width == pytest.approx(VOXEL[0])
    sm.run("sysmat", "convert", f"x.{extension}", "back.npy")
    assert np.allclose(sm.load("back.npy"), offset + step * codes.astype("f8"), atol=1e-6)


def test_raw_says_that_it_holds_no_window(sm, volume):
    sm.run("sysmat", "convert", "in.tif", "x.raw", type="uint16")
    assert "cannot hold its window" in sm.last.stderr
    expected = codes_of(volume, *printed_window(sm), "uint16")
    assert np.array_equal(np.fromfile(sm.folder / "x.raw", "u2"), expected.ravel())


def test_outliers_do_not_stretch_the_window(sm, rng):
    values = rng.uniform(1, 2, (20, 100, 100)).astype("f4")
    values[3, 4, 5:9] = 1e6, -1e6, np.nan, np.inf
    sm.run("sysmat", "convert", sm.save("in.npy", values), "x.npy", type="uint8")
    assert printed_window(sm) == pytest.approx((0.95, 2.05), abs=0.02)


@pytest.mark.parametrize("value", [0, -3, 1e-20])
def test_a_flat_image_comes_back(sm, value):
    sm.run("sysmat", "convert", sm.save("in.npy", np.full((4, 5), value)), "x.tif", type="uint8")
    sm.run("sysmat", "convert", "x.tif", "back.npy")
    assert np.all(sm.load("back.npy") == np.float32(value))


@pytest.mark.parametrize("extension", [*FORMATS, "png"])
def test_a_series_in_slabs_has_one_window(sm, scan, extension):
    options = scan | {"slab": 3, "slices": "1:9"}
    sm.run("sysmat-solve", output="x.npy", **options)
    sm.run("sysmat-solve", output=f"s_%04d.{extension}", type="uint16", **options)
    low, high = printed_window(sm)
    assert -0.5 < low <= 0
    assert 1.8 < high < 2.6
    files = sorted(sm.folder.glob("s_*"))
    assert [path.name for path in files] == [f"s_{i:04d}.{extension}" for i in range(1, 9)]
    assert not list(sm.folder.glob(".*"))
    for path, image in zip(files, sm.load("x.npy"), strict=True):
        codes, scale, width = read(path)
        assert np.array_equal(codes.squeeze(), codes_of(image, low, high, "uint16"))
        assert scale == pytest.approx((low, (high - low) / 65535))
        assert extension == "npy" or width == pytest.approx(0.25)


@pytest.mark.parametrize("extension", ["png", "hv", "mat", "tif"])
def test_convert_numbers_slices_as_the_volume_does(sm, volume, extension):
    sm.run("sysmat", "convert", "in.tif", f"%d.{extension}", slices="2:4")
    assert sorted(path.stem for path in sm.folder.glob(f"?.{extension}")) == ["2", "3"]
    sm.run("sysmat", "convert", f"3.{extension}", "back.npy")
    error = 0.01 if extension == "png" else 0
    assert np.abs(sm.load("back.npy").squeeze() - volume[3]).max() <= error


@pytest.mark.parametrize(
    "method",
    [{}, {"algorithm": "pwls", "iterations": 3, "beta": 0.01}, {"algorithm": "cgls"}],
    ids=["fbp", "prior", "whole"],
)
def test_the_window_does_not_depend_on_the_route(sm, scan, method):
    windows = set()
    for route in {}, {"slab": 2}, {"slab": 4, "threads": 3}:
        sm.run("sysmat-solve", output="x.npy", **scan | method | route)
        sm.run("sysmat-solve", output="x.h5", type="uint8", **scan | method | route)
        windows.add(printed_window(sm))
        expected = codes_of(sm.load("x.npy"), *printed_window(sm), "uint8")
        assert np.array_equal(read(sm.folder / "x.h5")[0], expected)
    assert len(windows) == 1


def test_a_cone_has_one_window_for_any_slabs(sm):
    z, t = np.ogrid[-7.5:8, -11.5:12]
    ball = np.tile(2 * np.sqrt(np.maximum(36 - z**2 - t**2, 0)), (40, 1, 1)).astype("f4")
    cone = {"geometry": "cone", "source_origin": 200, "source_detector": 201, "center": 11.5}
    windows = set()
    for slab in 3, 16:
        data = sm.save("y.npy", ball)
        sm.run("sysmat-solve", data=data, output="x.ome.tif", type="uint16", slab=slab, **cone)
        windows.add(printed_window(sm))
        sm.run("sysmat", "convert", "x.ome.tif", "back.npy")
        assert sm.load("back.npy")[7:9, 10:14, 10:14].mean() == pytest.approx(1, abs=0.1)
    assert len(windows) == 1


def test_clipping_is_counted_over_all_slabs(sm, scan):
    sm.run("sysmat-solve", output="x.npy", **scan)
    sm.run("sysmat-solve", output="x.tif", type="uint8", window="-9:1.3", slab=2, **scan)
    share = float(re.search(r"(\S+)% of the values are clipped", sm.last.stderr)[1])
    assert share == pytest.approx(100 * np.mean(sm.load("x.npy") > 1.3), abs=0.6)


def contents(sm, pattern):
    return [path.read_bytes() for path in sorted(sm.folder.glob(pattern))]


@pytest.mark.parametrize("name", ["%02d.tif", ".ome.tif"])
def test_a_killed_export_goes_on(sm, scan, name):
    options = scan | {"type": "uint16", "slab": 2}
    sm.run("sysmat-solve", output="a" + name, **options)
    has_resumed = False
    for step in range(1, 200, 3):
        sm.solve_until(step, output="b" + name, **options)
        assert not contents(sm, "b*")
        if step > 9:
            sm.run("sysmat-solve", output="b" + name, **options)
            has_resumed = "resuming" in sm.last.stderr
            assert contents(sm, "b*") == contents(sm, "a*.tif")
            assert not list(sm.folder.glob(".*"))
            if has_resumed:
                break
            for path in sm.folder.glob("b*"):
                path.unlink()
    assert has_resumed


@needs_mpi
@pytest.mark.parametrize(("name", "slab"), [("%02d.png", 2), (".nii", 2), (".mrc", SLICES)])
def test_ranks_write_the_same_bytes(sm, scan, name, slab):
    options = scan | {"type": "uint16", "slab": slab}
    sm.run("sysmat-solve", output="a" + name, **options)
    window = printed_window(sm)
    launch(sm, 2)
    sm.run("sysmat-solve", output="b" + name, **options)
    assert printed_window(sm) == window
    assert not list(sm.folder.glob(".*"))
    pairs = zip(sorted(sm.folder.glob("a*")), sorted(sm.folder.glob("b*")), strict=True)
    for plain, shared in pairs:
        if slab < SLICES:
            assert plain.read_bytes() == shared.read_bytes()
        assert np.abs(read(plain)[0].astype(int) - read(shared)[0]).max() <= 1


@pytest.mark.parametrize(
    ("output", "options", "cause"),
    [
        ("s_%s.tif", {}, "no number"),
        ("s_%.tif", {}, "no number"),
        ("s_%04.tif", {}, "no number"),
        ("s_%4d.tif", {}, "no number"),
        ("s_%d_%d.tif", {}, "more than one"),
        ("x.mat", {"type": "uint8"}, "cannot be written as"),
        ("x.hv", {"type": "uint16"}, "cannot be written as"),
        ("x.png", {"type": "uint16"}, "holds one slice"),
        ("x.png", {"type": "float32"}, "cannot hold"),
        ("x.tif", {"type": "uint8", "window": "2:1"}, "LOW:HIGH"),
    ],
)
def test_what_cannot_be_written_is_refused(sm, scan, output, options, cause):
    assert cause in sm.fails("sysmat-solve", output=output, status=2, **scan | options)
    assert cause in sm.fails("sysmat", "convert", "y.npy", output, status=2, **options)


def test_a_percentage_is_no_pattern(sm, volume):
    for name in "dose_50%.npy", "50%dose.npy":
        sm.run("sysmat", "convert", "in.tif", name)
        assert np.array_equal(sm.load(name), volume)


def test_a_series_spares_its_input(sm, volume):
    sm.save("s_1.npy", volume)
    assert "an input too" in sm.fails("sysmat", "convert", "s_1.npy", "s_%d.npy", status=2)


@pytest.mark.parametrize("slab", [2, SLICES])
def test_a_failed_series_leaves_nothing(sm, scan, slab):
    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))

    options = scan | {"output": "s_%d.tif", "slab": slab}
    assert "cannot write" in sm.fails("sysmat-solve", preexec_fn=limit, **options)
    (sm.folder / "s_7.tif").mkdir()
    assert "s_7.tif is not a file" in sm.fails("sysmat-solve", **options)


def test_ome_has_times_slices_and_the_voxel(sm, rng):
    values = write_volume(sm, rng.normal(size=(2, 3, 5, 7)).astype("f4"))
    sm.run("sysmat", "convert", "in.tif", "x.ome.tiff")
    with tifffile.TiffFile(sm.folder / "x.ome.tiff") as file:
        assert (file.series[0].kind, file.series[0].axes) == ("ome", "TZYX")
        assert np.array_equal(file.asarray(), values)
        pixels = ElementTree.fromstring(file.ome_metadata).find(f"{OME}Image/{OME}Pixels")
    assert [float(pixels.get(f"PhysicalSize{axis}")) / 1000 for axis in "XYZ"] == list(VOXEL)
    assert pixels.get("PhysicalSizeZUnit") == "µm"
    sm.run("sysmat", "convert", "x.ome.tiff", "back.npy")
    assert np.array_equal(sm.load("back.npy"), values)
