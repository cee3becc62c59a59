"""Interfile."""

import numpy as np
import pytest


def test_interfile_defaults_and_spellings(sm, array):
    array.astype(">u2").tofile(sm.folder / "the image.v")
    sizes = "".join(f"!Matrix_Size [{i + 1}] := {n}\r\n" for i, n in enumerate(array.shape[::-1]))
    header = "!INTERFILE :=\r\n; a comment\r\nNAME OF DATA FILE:=\tthe image.v\r\n" + sizes
    header += "number of bytes per pixel := 2\r\nimage scaling factor[1] := 0,5\r\n"
    (sm.folder / "a.hv").write_bytes(header.encode("utf-16"))
    assert np.array_equal(sm.read("a.hv"), array / 2)


@pytest.mark.parametrize("name", ["a;b.hv", "a\nb.hv", " a.hv", "folder.hv"])
def test_a_name_that_cannot_be_written_is_refused_before_the_data_are_read(sm, name):
    (sm.folder / "folder.v").mkdir()
    message = sm.fails("sysmat-solve", data="absent.hs", output=name, status=(1, 2))
    assert ("folder.v" if name == "folder.hv" else "cannot name a file") in message
    assert "absent" not in message


def write_image(sm, array, keys, padding=0):
    (sm.folder / "a.V").write_bytes(bytes(padding) + array.astype(">u2").tobytes())
    sizes = "".join(f"!matrix size [{i + 1}] := {n}\n" for i, n in enumerate(array.shape[::-1]))
    header = "!INTERFILE :=\nname of data file := a.v\nnumber of bytes per pixel := 2\n"
    (sm.folder / "a.hv").write_text(header + sizes + keys.replace(";", "\n"))
    return "a.hv"


@pytest.mark.parametrize(
    ("keys", "slope", "intercept"),
    [
        ("quantification units := 0.25", 0.25, 0),
        ("quantification units := Bq/ml", 1, 0),
        ("quantification units := 0.25; image scaling factor[1] := 0.25", 0.25, 0),
        ("data rescale slope := 3; data rescale offset := -2", 3, -2),
        ("rescale slope := 3; quantification units := 2; rescale intercept := 1", 6, 1),
        ("image scaling factor[1] := {1, 2, 3, 4, 5}", np.arange(1, 6)[:, None, None], 0),
    ],
)
def test_values_are_scaled_as_the_header_says(sm, array, keys, slope, intercept):
    assert np.array_equal(sm.read(write_image(sm, array, keys)), array * slope + intercept)
    assert "warning" not in sm.last.stderr


def test_values_begin_at_their_block(sm, array):
    assert np.array_equal(sm.read(write_image(sm, array, "data starting block := 2", 4096)), array)


@pytest.mark.parametrize(
    "keys",
    [
        "quantification units := 2; image scaling factor[1] := 3",
        "data rescale slope := 0",
        "data starting block := 1; data offset in bytes := 8",
        "data compression := huffman",
        "scaling factor (mm/pixel) [2] := -1",
    ],
)
def test_keys_that_cannot_hold_are_refused_by_name(sm, array, keys):
    message = sm.fails("sysmat", "convert", write_image(sm, array, keys), "a.npy")
    assert keys.split(" :=")[0] in message


@pytest.mark.parametrize(
    "keys",
    [
        "slice orientation := coronal",
        "patient rotation := other",
        "calibration factor := 4",
        "start horizontal bed position (mm) := 120",
    ],
)
def test_keys_that_are_not_used_are_named(sm, array, keys):
    sm.read(write_image(sm, array, keys))
    assert f"'{keys.split(' :=')[0]}' of" in sm.last.stderr
