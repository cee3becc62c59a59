"""TIFF and PNG files as other programs write them, and gzip."""

import gzip

import numpy as np
import pytest
import tifffile
from PIL import Image


@pytest.mark.parametrize(
    "names",
    [
        ["p_-60.0", "p_-1.5", "p_0.0", "p_1.25", "p_1.5", "p_10.0"],
        ["-10", "-2", "0", "+3", "20"],
        ["p-1", "p-2", "p-10"],
    ],
)
def test_files_come_in_numeric_order(sm, names):
    (sm.folder / "scan").mkdir()
    for number, name in enumerate(names):
        tifffile.imwrite(sm.folder / f"scan/{name}.tif", np.full((2, 3), number, "u1"))
    assert sm.read("scan")[:, 0, 0].tolist() == list(range(len(names)))


@pytest.mark.parametrize("imagej", [False, True])
def test_a_stack_with_one_directory(sm, array, imagej):
    tifffile.imwrite(sm.folder / "a.tif", array, truncate=True, imagej=imagej)
    assert np.array_equal(sm.read("a.tif"), array)


def test_an_imagej_calibration_is_applied(sm, array):
    facts = {"cf": 0, "c0": -1000, "c1": 0.5, "unit": "um", "spacing": 4}
    tifffile.imwrite(
        sm.folder / "a.tif", array.astype("u2"), imagej=True, metadata=facts, resolution=(0.5, 0.5)
    )
    assert np.array_equal(sm.read("a.tif"), array / 2 - 1000)
    assert sm.json("info", "a.tif")["pixel"] == pytest.approx([0.002, 0.002, 0.004])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"volumetric": True, "tile": (16, 16)}, "volumetric"),
        ({"colormap": np.zeros((3, 256), "u2")}, "palette"),
    ],
)
def test_what_is_not_pages_of_values_is_refused(sm, array, options, cause):
    tifffile.imwrite(sm.folder / "a.tif", array.astype("u1"), **options)
    assert cause in sm.fails("sysmat", "convert", "a.tif", "a.npy")


@pytest.mark.parametrize("kind", ["u1", "u2"])
def test_grey_png_holds_its_numbers(sm, rng, kind):
    values = rng.integers(0, np.iinfo(kind).max, (6, 7)).astype(kind)
    Image.fromarray(values).save(sm.folder / "a.png")
    assert np.array_equal(sm.read("a.png"), values)
    Image.fromarray(rng.integers(0, 255, (6, 7, 3)).astype("u1")).save(sm.folder / "a.png")
    assert "colour" in sm.fails("sysmat", "convert", "a.png", "a.npy")


@pytest.mark.parametrize("extension", ["npy", "csv", "tif", "h5", "mat"])
def test_a_gzipped_file_reads_as_the_plain_one(sm, array, extension):
    sm.env["TMPDIR"] = str(sm.folder)
    sm.run("sysmat", "convert", sm.save("in.npy", array[0]), f"a.{extension}")
    packed = gzip.compress((sm.folder / f"a.{extension}").read_bytes())
    (sm.folder / f"b.{extension}.gz").write_bytes(packed)
    assert np.array_equal(sm.read(f"b.{extension}.gz"), array[0])
    (sm.folder / f"b.{extension}.gz").write_bytes(packed[:-9])
    assert "cut short" in sm.fails("sysmat", "convert", f"b.{extension}.gz", "b.npy")
