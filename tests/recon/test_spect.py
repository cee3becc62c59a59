"""SPECT, against closed forms."""

import numpy as np
import pytest
import scanners

CAMERA = {"geometry": "spect", "image": "41x41x19", "pixel": 3, "views": 12, "bins": 45}
CAMERA |= {"collimator": (1.5, 0.03), "first_angle": 7}
Z, Y, X = np.meshgrid(*map(scanners.centred, (19, 41, 41), (3, -3, 3)), indexing="ij")
MU = 0.015 * (0.5 + (48 - np.hypot(X, Y)) / 3).clip(0, 1)
HEADER = """!INTERFILE :=
!imaging modality := nucmed
name of data file := y.raw
imagedata byte order := LITTLEENDIAN
!number format := float
!number of bytes per pixel := 4
!matrix size [1] := 45
!matrix size [2] := 19
!scaling factor (mm/pixel) [1] := 3
!scaling factor (mm/pixel) [2] := 3
!number of projections := 12
!extent of rotation := 360
!direction of rotation := CCW
start angle := 187
orbit := non-circular
radii := {70, 80, 70, 80, 70, 80, 70, 80, 70, 80, 70, 80}
"""


def test_a_point_s_place_width_and_survival(anywhere):
    sm = anywhere
    radii, angles = 90 + 15 * np.cos(np.arange(12)), np.radians(7 + 30 * np.arange(12))
    sm.gen(**CAMERA, orbit_radius=radii)
    point = ((X == 21) & (Y == -12) & (Z == 3)).astype(float)
    plain, y = sm.project(point), sm.project(point, mu_map=MU)
    across = 21 * np.cos(angles) - 12 * np.sin(angles)
    towards = -21 * np.sin(angles) - 12 * np.cos(angles)
    assert np.allclose(plain.sum((1, 2)), 3, rtol=1e-3)
    assert np.allclose(
        y.sum((1, 2)), 3 * np.exp(-0.015 * (np.sqrt(48**2 - across**2) - towards)), rtol=0.01
    )
    for axis, place, own in ((1, across, 1.5), (2, np.full(12, 3), 0)):
        profiles = y.sum(axis) / y.sum((1, 2))[:, None]
        offsets = scanners.centred(profiles.shape[1], 3) - place[:, None]
        assert np.allclose((profiles * offsets).sum(1), 0, atol=0.2)
        widths = np.sqrt((profiles * offsets**2).sum(1) - own)
        assert np.allclose(widths, 1.5 + 0.03 * (radii - towards), rtol=0.05)
    checked = sm.json("check", "A.smx", mu_map="mu_map.npy", psf=4, **sm.defaults)
    assert checked["backend"] == sm.defaults["backend"]
    assert checked["adjoint_error"] < 1e-5


def test_the_image_is_the_same_for_any_threads(sm, rng):
    sm.gen(**CAMERA, orbit_radius=90)
    y = rng.poisson(9, (12, 19, 45))
    how = {"mu_map": MU, "algorithm": "osem", "subsets": 2, "iterations": 2}
    assert np.array_equal(sm.solve(y, threads=1, **how), sm.solve(y, threads=4, **how))


def test_a_header_gives_the_geometry_and_a_cylinder_reads_its_activity(sm):
    truth = 4 * MU / 0.015 * (1 + 2 * (np.hypot(X - 21, Y + 12) < 7))
    sm.gen(**CAMERA, orbit_radius=[70, 80] * 6)
    (sm.project(truth, mu_map=MU) + 2).astype("f4").tofile(sm.folder / "y.raw")
    (sm.folder / "y.hs").write_text(HEADER)
    given = {"collimator": (1.5, 0.03), "mu_map": MU, "additive": 2, "image": 41, "subsets": 3}
    image = sm.solve("y.hs", matrix=None, **given)
    assert "warning" not in sm.last.stderr
    assert image[5:14, 12:20, 12:20].mean() == pytest.approx(4, rel=0.03)
    assert image[9, 24, 27] > 9


def test_a_small_product_is_exported(sm, rng):
    sm.gen(**CAMERA | {"image": "5x4x3", "bins": 7, "orbit_radius": 30})
    x, mu = rng.random((2, 3, 4, 5))
    whole = sm.unfold(mu_map=sm.save("mu.npy", mu / 50))
    assert np.allclose(whole @ x.ravel(), sm.project(x, mu_map="mu.npy").ravel(), atol=1e-5)


def test_faults_are_named(sm):
    sm.project(MU, matrix=sm.gen(**CAMERA, orbit_radius=30), mu_map=10 * MU)
    assert "camera passes inside the object" in sm.last.stderr
    assert "not those of tissue" in sm.last.stderr
    bad = CAMERA | {"collimator": (-1, 0), "orbit_radius": 90, "output": "B.smx"}
    assert "negative" in sm.fails("sysmat-gen", **bad, status=2)
