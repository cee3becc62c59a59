"""Stripes, zingers and beam hardening, on closed forms with noise."""

import re

import numpy as np
import pytest
from hardened_scans import hardened_scan
from reference import deviation, disc_sinogram
from scanner_files import write_nikon
from striped_scans import nearly_centred_scan, striped_scan
from tilted_scans import turned


def solve(sm, data, **flags):
    return sm.solve(data, matrix=None, **flags)


@pytest.mark.parametrize(
    "seed", [*range(100, 106), *(pytest.param(s, marks=pytest.mark.slow) for s in range(106, 130))]
)
def test_destriping_does_no_harm_and_takes_most_rings_out(sm, seed):
    scan = striped_scan(seed)
    matrix = sm.gen(**scan.geometry, model="pixel")

    def error(data, **flags):
        return scan.error(sm.solve(data, matrix=matrix, algorithm="fbp", **flags))

    clean = error(scan.clean)
    assert error(scan.clean, destripe=True) < 1.15 * clean
    assert error(scan.striped, destripe=True) - clean < 0.35 * (error(scan.striped) - clean)


@pytest.mark.parametrize("bins", [19, 27, 35, 41, 47, 58, 67, 85, 101, 133])
def test_destriping_spares_a_rim_that_hardly_moves(sm, bins):
    geometry, truth, lines = nearly_centred_scan(bins, bins)
    plain, destriped = (
        solve(sm, lines, **geometry, background=0, destripe=is_on) for is_on in (False, True)
    )
    assert np.linalg.norm(destriped - truth) < 1.15 * np.linalg.norm(plain - truth)


def test_fine_stripes_are_taken_out_at_the_axis_too(sm, rng):
    lines = 0.01 * disc_sinogram(np.arange(180), 128, None, (5, -3, 50))
    offsets = rng.normal(0, 0.006, 128)
    offsets[58:70] = 0.008 * np.array([1, -1, 1, -1, 1, -1, -1, 1, -1, 1, -1, 1])
    left = (sm.read(sm.save("lines.npy", lines + offsets), destripe=True) - lines).mean(0)
    assert np.std(np.diff(left[58:70])) < 0.25 * np.std(np.diff(offsets[58:70]))


def test_destriping_fills_in_a_bin_that_is_not_linear(sm):
    scan = striped_scan(101)
    lines, bad = scan.clean.copy(), scan.clean.shape[1] // 3
    lines[:, bad] = 1.6 * lines[:, bad] - 0.3 + 0.2 * np.sin(np.arange(len(lines)) / 20)
    mended = sm.read(sm.save("lines.npy", lines), destripe=True)
    assert "filled in 1 " in sm.last.stderr
    assert np.std((mended - scan.clean)[:, bad]) < 0.2 * np.std((lines - scan.clean)[:, bad])


def test_destriping_says_what_it_found(sm, rng):
    frames = rng.normal(1, 0.01, (90, 2, 64))
    frames[:, 1, 20:22] = 3
    frames[:, :, 50] += 0.8
    mended = sm.read(sm.save("frames.npy", frames), destripe=True)
    assert abs(mended - 1).max() < 0.06
    assert "offsets of 0.1 rms, and filled in 2 stuck pixels" in sm.last.stderr


@pytest.mark.parametrize("views", [40, 300])
def test_zingers_are_mended_and_pores_are_kept(sm, rng, views):
    angles = np.arange(views) * 180 / views
    parts = [((3, -2, 50), 0.02), ((25, 20, 1.8), -0.12), ((-30, 5, 1.2), -0.2)]
    lines = sum(mu * disc_sinogram(angles, 128, None, disc) for disc, mu in parts)
    counts = rng.poisson(2e4 * np.exp(-lines)[:, None].repeat(4, 1)).astype("f4")
    flags = {"white": 2e4, "mend": True}
    clean = sm.read(sm.save("counts.npy", counts), **flags)
    assert "zingers" not in sm.last.stderr

    for view, first, width in (0, 4, 2), (7, 64, 3), (views - 1, 120, 4):
        counts[view, 1:3, first : first + width] += 3e4
    mended = sm.read(sm.save("counts.npy", counts), **flags)
    assert "mended 18 pixels of zingers" in sm.last.stderr
    assert abs(mended - clean).max() < 0.1


@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(s, marks=pytest.mark.slow) for s in range(6, 36))]
)
def test_an_object_of_one_material_is_made_flat(sm, seed):
    scan = hardened_scan(seed)
    assert scan.cupping(solve(sm, scan.counts, **scan.flags)) > 0.04
    image = solve(sm, scan.counts, **scan.flags, beam_hardening="auto", save_recipe="run.ini")
    assert abs(scan.cupping(image)) < 0.02
    assert "warning" not in sm.last.stderr
    printed = re.search(r"--beam-hardening (\S+) corrects", sm.last.stderr)[1]
    assert deviation(solve(sm, scan.counts, **scan.flags, beam_hardening=printed), image) < 1e-5
    assert deviation(sm.solve(scan.counts, matrix="run.ini"), image) < 1e-5


@pytest.mark.parametrize(
    ("parts", "says"),
    [
        ([((4, 2, 50), 0.02)], "shows no cupping"),
        ([((4, 2, 50), 0.03), ((2, 0, 35), -0.012)], "not of one material"),
        ([((4, 2, 50), 0.1), ((4, 2, 48), -0.1)], "no thick parts"),
        ([((4, 2, 80), 0.02)], "reaches past the detector"),
    ],
)
def test_what_is_not_hardened_or_cannot_be_told_is_left(sm, rng, parts, says):
    lines = sum(mu * disc_sinogram(np.arange(180), 128, None, disc) for disc, mu in parts)
    counts = rng.poisson(1e5 * np.exp(-lines)).astype("f4")
    flags = {"geometry": "parallel", "range": 180, "white": 1e5, "center": 63.5}
    image = solve(sm, counts, **flags, beam_hardening="auto")
    assert says in sm.last.stderr
    assert np.array_equal(image, solve(sm, counts, **flags))


def test_stated_coefficients(sm, rng):
    p = rng.uniform(0, 3, (5, 2, 7))
    name = sm.save("p.npy", p)
    assert deviation(sm.read(name, beam_hardening="0.2"), p + 0.2 * p**2) < 1e-6
    assert deviation(sm.read(name, beam_hardening="0.2,-0.01"), p + 0.2 * p**2 - 0.01 * p**3) < 1e-6
    for text in "1,2,3", "strong", "nan", "auto":
        flags = {"beam_hardening": text, "output": "x.npy", "status": 2}
        assert "--beam-hardening" in sm.fails("sysmat", "convert", name, **flags)


@pytest.mark.parametrize(("terms", "share"), [("-0.25", 33.3), ("0.5,-0.5", 59.5), ("-0.1", 0)])
def test_a_polynomial_that_does_not_rise_draws_a_warning(sm, terms, share):
    sm.read(sm.save("p.npy", np.linspace(0, 3, 6000).reshape(30, 2, 100)), beam_hardening=terms)
    assert ("warning" in sm.last.stderr) == (share > 0)
    assert share == 0 or f"does not rise at {share}%" in sm.last.stderr


@pytest.mark.parametrize("seed", range(3))
def test_hardening_is_found_with_the_vectors_of_a_circle(sm, seed):
    scan = hardened_scan(seed)
    flags = {name: scan.flags[name] for name in ("geometry", "image", "pixel", "white")}
    width, distance = scan.flags["bin_width"], scan.flags.get("source_origin", 0)
    offset = ((scan.counts.shape[-1] - 1) / 2 - scan.center) * width
    first = [(0, -distance or 1, 0), (offset, distance, 0), (width, 0, 0), (0, 0, width)]
    angles = np.linspace(0, scan.flags["range"], len(scan.counts), endpoint=False)
    vectors = turned(np.tile(first, (len(angles), 1, 1)), 2, angles)
    if flags["geometry"] != "cone":
        vectors = vectors[:, :3, :2]
    flags |= {"vectors": vectors.reshape(len(angles), -1), "beam_hardening": "auto"}
    assert abs(scan.cupping(solve(sm, scan.counts, **flags))) < 0.02
    assert "warning" not in sm.last.stderr


def test_nikon_s_own_coefficients(sm):
    write_nikon(sm.folder, CoefX2=0.25, CoefX1=0.75, Scale=1.32)
    own = solve(sm, "part.xtekct")
    assert "0 + 0.99 p + 0.33 p^2" in sm.last.stderr
    assert deviation(own, 0.99 * solve(sm, "part.xtekct", beam_hardening=1 / 3)) < 1e-3
    assert deviation(own, solve(sm, "part.xtekct", beam_hardening=0)) > 0.02
