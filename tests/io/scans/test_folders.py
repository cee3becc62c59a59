"""Scans that are folders of TIFF files."""

import numpy as np
import pytest
import tifffile
from reference import deviation, disc_sinogram
from scanner_files import write_nikon

ANGLES = np.arange(-60, 61, 4.0)
LINES = np.repeat(disc_sinogram(ANGLES, 40, 19.5, (3, -2, 9))[:, None] / 20, 2, 1)
COUNTS = (100 + 9000 * np.exp(-LINES)).astype("f4")
FLAT, DARK = np.full((2, 2, 40), 9100, "f4"), np.full((1, 2, 40), 100, "f4")
HOW = {"geometry": "parallel", "center": 19.5}


def write(sm, pattern, frames, numbers=None):
    for number, frame in zip(
        range(len(frames)) if numbers is None else numbers, frames, strict=True
    ):
        path = sm.folder / f"{pattern.format(number)}.tif"
        path.parent.mkdir(exist_ok=True, parents=True)
        tifffile.imwrite(path, frame, photometric="minisblack")


def is_right(sm, source, **options):
    """Leaves the messages of this solve."""
    expected = sm.solve(LINES, None, angles=ANGLES, **HOW)
    return deviation(sm.solve(source, None, **HOW, **options), expected) < 1e-3


@pytest.mark.parametrize(
    ("frames", "flats", "darks"),
    [
        ("Tomo/img_{}", ["Flat_Before/img_{}", "Flat_After/img_{}"], "Dark/img_{}"),
        ("projections/{}", ["FlatBefore/f{}", "FlatAfter/f{}"], "darkField/f{}"),
        ("raw/p{}", ["flats/before_{}", "flats/after_{}"], "flats/dark_{}"),
        ("tiffs/raw_{}", ["flat_0{}", "flat_1{}"], "dark_{}"),
    ],
)
def test_flats_and_darks_lie_beside_the_projections(sm, frames, flats, darks):
    write(sm, "scan/" + frames, COUNTS)
    write(sm, "scan/" + flats[0], FLAT - 500)
    write(sm, "scan/" + flats[1], FLAT + 500)
    write(sm, "scan/" + darks, DARK)
    write(sm, "scan/recon/slice_{}", np.zeros((2, 40, 40), "f4"))
    np.savetxt(sm.folder / "scan/angles.txt", np.r_[ANGLES[[0, 0]], ANGLES, ANGLES[-1] + 1e-4])
    assert is_right(sm, "scan")
    assert is_right(sm, "scan/" + frames.split("/")[0] + "/")


def test_scans_that_share_a_folder_keep_their_own_flats(sm):
    for name, gain in ("white_oak", 1), ("elm", 2), ("ash", 3):
        write(sm, f"day/{name}/p{{}}", gain * (COUNTS - 100))
    for name, gain in ("elm", 2), ("ash", 3):
        write(sm, f"day/{name}_flat/p{{}}", gain * (FLAT - 100))
    assert is_right(sm, "day/elm", angles=ANGLES)
    message = sm.fails("sysmat-solve", data="day", **HOW, output="x.npy")
    assert "day/ash" in message
    assert "day/elm" in message
    assert "white" not in sm.json("info", "day/white_oak")["scan"]


@pytest.mark.parametrize("pattern", ["tilt_{:.0f}", "p{:+.1f}", "s2_{:.1f}deg"])
def test_angles_in_the_names(sm, rng, pattern):
    write(sm, "scan/" + pattern, LINES, ANGLES)
    assert is_right(sm, "scan")
    np.savetxt(sm.folder / "scan/angles.txt", ANGLES + 0.001)
    assert is_right(sm, "scan")
    assert "angles.txt" not in sm.last.stderr
    np.savetxt(sm.folder / "scan/angles.txt", rng.permutation(ANGLES))
    assert is_right(sm, "scan")
    assert "another order" in sm.last.stderr
    np.savetxt(sm.folder / "scan/angles.txt", 1.5 * ANGLES)
    sm.solve("scan", None, **HOW)
    assert "disagrees" in sm.last.stderr
    assert "--angles" in sm.last.stderr


@pytest.mark.parametrize("line", ["{0},{1}", '{1};"C:\\scan\\{0}"'])
def test_a_list_that_names_its_files(sm, rng, line):
    write(sm, "scan/p{}", LINES)
    lines = [line.format(f"p{i}.tif", ANGLES[i]) for i in rng.permutation(len(ANGLES))]
    (sm.folder / "scan/angles.csv").write_text("\n".join([line.format("file", "angle"), *lines]))
    assert is_right(sm, "scan")


def test_a_frame_with_other_bits_is_named(sm):
    write(sm, "scan/p{}", COUNTS.astype("u2"))
    write(sm, "scan/p{}", (COUNTS[7:8] / 256).astype("u1"), [7])
    sm.read("scan")
    assert "scan/p7.tif, has 8 bits" in sm.last.stderr
    write_nikon(sm.folder, Projections=4)
    write(sm, "part 1_0003", np.ones((1, 56, 64), "u1"))
    sm.read("part.xtekct")
    assert "0003.tif, has 8 bits" in sm.last.stderr
