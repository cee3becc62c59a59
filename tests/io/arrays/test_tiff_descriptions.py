"""What ImageJ and OME say of a TIFF's pages, as tifffile writes it."""

import h5py
import numpy as np
import pytest
import tifffile


def write(sm, values, **options):
    options = {"photometric": "minisblack"} | options
    tifffile.imwrite(sm.folder / "a.tif", values, **options)


def pixel_of(sm, source="a.tif"):
    """In micrometres, after a trip through another format."""
    sm.run("sysmat", "convert", source, "b.h5")
    with h5py.File(sm.folder / "b.h5") as file:
        return file["exchange/data"].attrs["element_size_um"][::-1]


@pytest.mark.parametrize(
    ("unit", "microns"),
    [
        *[(u, 1) for u in ["um", "micron", "micrometers", "Micrometres", r"\u00B5m"]],
        *[("nanometers", 1e-3), ("mm", 1e3), ("centimeter", 1e4), (r"\u00C5", 1e-4)],
    ],
)
def test_imagej_s_units(sm, array, unit, microns):
    stated = {"axes": "ZYX", "unit": unit, "spacing": 3}
    write(sm, array, imagej=True, resolution=(2, 4), metadata=stated)
    assert pixel_of(sm) == pytest.approx(microns * np.array([0.5, 0.25, 3]))


def test_each_axis_may_have_its_own_unit(sm, array):
    stated = {"axes": "ZYX", "unit": "um", "yunit": "mm", "zunit": "nm", "spacing": 300}
    write(sm, array, imagej=True, resolution=(2, 4), metadata=stated)
    assert pixel_of(sm) == pytest.approx([0.5, 250, 0.3])
    stated = {"axes": "ZYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 2, "PhysicalSizeYUnit": "µm"}
    write(sm, array, ome=True, metadata=stated | {"PhysicalSizeZ": 30, "PhysicalSizeZUnit": "Å"})
    assert pixel_of(sm) == pytest.approx([0.5, 2, 0.003])
    write(sm, array, resolution=(5000, 2500), resolutionunit="CENTIMETER")
    assert pixel_of(sm) == pytest.approx([2, 4, 2])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"imagej": True, "resolution": (2, 2), "metadata": {"unit": "furlong"}}, "furlong"),
        ({"imagej": True, "resolution": (2, 2), "metadata": {"xorigin": 3}}, "origin"),
        ({"extratags": [(274, "H", 1, 4, True)]}, "Orientation"),
        ({"description": "ImageJ=1.54\nimages=9\n", "metadata": None}, "states 9 images"),
    ],
)
def test_what_is_not_used_is_named(sm, array, options, words):
    write(sm, array, **options)
    assert np.array_equal(sm.read("a.tif"), array)
    assert words in sm.last.stderr


@pytest.mark.parametrize(
    ("kind", "axes"),
    [("imagej", "ZC"), ("imagej", "TZ"), ("imagej", "TC"), ("ome", "CZ"), ("ome", "ZT")],
)
def test_channels_and_times_are_not_interleaved(sm, rng, kind, axes):
    values = rng.integers(0, 999, (3, 4, 5, 6)).astype("u2")
    write(sm, values, metadata={"axes": axes + "YX"}, **{kind: True})
    assert np.array_equal(sm.read("a.tif"), values)
    part = "channel" if "C" in axes else "time"
    assert f"a.tif:{part}1" in sm.last.stderr
    second = values.take(1, axes.index(part[0].upper()))
    assert np.array_equal(sm.read(f"a.tif:{part}2"), second)
    assert np.array_equal(sm.read(f"a.tif:{part}2", take_views="1:3"), second[1:3])


def test_five_axes_are_read_a_channel_at_a_time(sm, rng):
    values = rng.integers(0, 99, (2, 3, 2, 5, 6)).astype("u1")
    write(sm, values, imagej=True, truncate=True, metadata={"axes": "TZCYX"})
    assert "channel2 (2x3x5x6)" in sm.fails("sysmat", "convert", "a.tif", "b.npy")
    assert np.array_equal(sm.read("a.tif:channel2"), values[:, :, 1])
