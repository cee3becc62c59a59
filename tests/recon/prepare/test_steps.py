"""Preparing projections, and a geometry that follows."""

import numpy as np
import pytest
import scipy.ndimage
from PIL import Image
from reference import deviation, disc_sinogram
from scanner_files import write_nikon


def scan(sm, source, **options):
    return sm.solve(source, matrix=None, **options)


def prepared(sm, frames, **options):
    return sm.read(sm.save("frames.npy", frames), **options)


def discs(angles, center, fan=None):
    parts = [(5, -3, 30), (-12, 8, 6), (15, 10, 4)]
    return sum(disc_sinogram(angles, 128, center, disc, fan=fan) for disc in parts) / 40


@pytest.mark.parametrize("text", ["2:7", "::3", "-4:", ":-2:2", "::-1", "7:1:-2"])
def test_views_are_taken_as_python_takes_them(sm, rng, text):
    frames, part = (
        rng.uniform(size=(9, 2, 6)),
        slice(*(int(p) if p else None for p in text.split(":"))),
    )
    assert (
        deviation(prepared(sm, frames, take_views=text, take_bins="1:-1"), frames[part, :, 1:-1])
        < 1e-6
    )


def test_stripes_go_by_sorting(sm, rng):
    frames = rng.normal(size=(70, 2, 30)).astype("f4")
    order, expected = np.argsort(frames, 0), np.empty_like(frames)
    np.put_along_axis(
        expected, order, scipy.ndimage.median_filter(np.sort(frames, 0), (1, 1, 21)), 0
    )
    for flags in {"stripe_filter": "sorting"}, {"stripe_width": 21}:
        assert np.array_equal(prepared(sm, frames, destripe=True, **flags), expected)


@pytest.mark.parametrize("rows", [1, 21])
def test_paganin_is_its_formula(sm, rng, rows):
    seen = rng.uniform(0.3, 1, (3, rows, 37))
    wide = np.pad(seen, ((0, 0), (200, 200), (200, 200)), "edge")
    squares = np.fft.fftfreq(rows + 400)[:, None] ** 2 + np.fft.fftfreq(437) ** 2
    expected = np.fft.ifft2(np.fft.fft2(wide) / (1 + 150 * squares)).real[:, 200:-200, 200:-200]
    assert deviation(prepared(sm, seen, white=1, paganin=150), -np.log(expected)) < 1e-4


@pytest.mark.parametrize(
    ("span", "fan"), [(180, None), (360, None), (230, (200, 200, False)), (360, (200, 200, False))]
)
@pytest.mark.parametrize("center", [58.3, 66.75])
def test_the_axis_is_found_to_a_quarter_of_a_bin(sm, rng, span, fan, center):
    y = discs(np.arange(201) * span / 201, center, fan)[:, None] * np.array([0, 1, 1])[:, None]
    how = (
        {"geometry": "fan", "source_origin": 200, "source_detector": 200}
        if fan
        else {"geometry": "parallel"}
    )
    scan(sm, rng.poisson(1e4 * np.exp(-y)), **how, range=span, save_recipe="run.ini")
    assert "--white air is 1" in sm.last.stderr or "--white air is 99" in sm.last.stderr
    assert float(sm.json("info", "run.ini")["recipe"]["center"]) == pytest.approx(center, abs=0.25)


def test_the_geometry_follows_and_the_recipe_repeats(sm):
    y = discs(np.arange(180), 66.75)[:, None] * np.ones((5, 1))
    how = {"geometry": "parallel", "center": 66.75, "bin_width": 1}
    whole = scan(sm, y, **how, image=50, pixel=2)
    steps = {"take_views": "1::2", "take_bins": "11:120", "downsample": 2, "pad": True}
    part = scan(sm, y, **how, **steps, image=50, filter="shepp-logan", save_recipe="run.ini")
    assert part.shape == (2, 50, 50)
    assert deviation(part, whole[:2]) < 0.06
    assert np.array_equal(sm.solve("data.npy", matrix="run.ini"), part)
    assert not np.array_equal(sm.solve("data.npy", matrix="run.ini", filter="hann"), part)


def test_padding_flattens_an_object_that_overhangs(sm):
    y = disc_sinogram(np.arange(90) * 2, 64, None, (0, 0, 50)) / 50
    cups = [
        np.ptp(scan(sm, y, geometry="parallel", center=31.5, **{f"pad={pad}": True})[32, 4:60])
        for pad in ("no", "yes")
    ]
    assert cups[1] < cups[0] / 5


def test_dead_and_hot_pixels_are_mended_and_counted(sm):
    counts, how = (
        1000 * np.exp(-discs(np.arange(180), 63.5)),
        {"geometry": "parallel", "white": 1000},
    )
    clean = scan(sm, counts, **how)
    assert "mended" not in sm.last.stderr
    counts[:, 70], counts[5, 60], counts[9, 10] = 0, 60000, 3000
    assert deviation(scan(sm, counts, **how), clean) < 0.02
    assert "mended 180 dead or empty pixels and 2 lone hot ones" in sm.last.stderr


def test_a_cone_goes_in_slabs_of_planes(sm):
    write_nikon(sm.folder, Projections=40, AngularStep=9)
    whole = scan(sm, "part.xtekct", destripe=True)
    assert deviation(scan(sm, "part.xtekct", destripe=True, memory="2M"), whole) < 1e-5
    assert "go in slabs of" in sm.last.stderr
    assert deviation(scan(sm, "part.xtekct", destripe=True, slices=30), whole[30]) < 1e-5


@pytest.mark.heavy
def test_a_prior_is_set_once_for_all_slabs(sm, rng):
    y = rng.normal(
        discs(np.arange(8) * 22.5, 63.5)[:, None, ::8] * np.linspace(0, 1, 70)[:, None], 0.02
    )
    how = {"geometry": "parallel", "center": 7.5, "image": 330, "pixel": 0.05, "bin_width": 1}
    how |= {"algorithm": "pwls", "iterations": 1, "on_the_fly": True}
    slabs = scan(sm, y, **how)
    assert "go in slabs of" in sm.last.stderr
    assert deviation(slabs, scan(sm, y, **how, stop_change=0)) < 1e-4


def test_a_sweep_is_a_sheet_and_a_window_sets_the_greys(sm):
    sm.save("y.npy", discs(np.arange(180), 60))
    sm.run("sysmat", "center", "y.npy", sweep="54:63:3", output="sheet.png")
    sheet = np.asarray(Image.open(sm.folder / "sheet.png"), float)[-128:]
    panes = [sheet[:, 132 * i : 132 * i + 128] for i in range(4)]
    assert np.argmax([np.sum(np.diff(pane) ** 2) for pane in panes]) == 2
    sm.run(
        "sysmat",
        "picture",
        sm.save("x.npy", np.array([[0.0, 1, 2, 9]])),
        window="1:3",
        output="x.png",
    )
    assert np.asarray(Image.open(sm.folder / "x.png")).tolist() == [[0, 0, 128, 255]]
