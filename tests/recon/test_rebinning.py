"""SSRB and FORE."""

import numpy as np
import pytest

SCANNER = {"geometry": "pet", "rings": 12, "detectors": 140, "ring_radius": 60, "ring_pitch": 4}
SCANNER |= {"bins": 51, "image": "41x41x23", "pixel": "2x2x2", "model": "distance"}


def rebin(sm, method, **options):
    sm.run("sysmat", "rebin", "y.npy", matrix="A.smx", method=method, output="s.npy", **options)
    return sm.load("s.npy")


def test_ssrb_is_the_mean_of_a_plane_s_sinograms(sm):
    sm.gen(**SCANNER | {"rings": 3, "image": "5x5x5"})
    y = np.random.default_rng(0).random((9, 70, 51))
    sm.save("y.npy", y)
    planes = np.array([2, 1, 3, 0, 2, 4, 1, 3, 2])
    assert np.allclose(rebin(sm, "ssrb"), np.stack([y[planes == p].mean(0) for p in range(5)], 1))


@pytest.mark.parametrize("options", [{}, {"span": 3, "merge": "sum", "tilt": 10}])
def test_fore_keeps_an_off_axis_point_sharper_along_z(sm, options):
    sm.gen(**SCANNER | options)
    z, y, x = np.indices((23, 41, 41))
    point = np.exp(-((x - 30) ** 2 + (y - 14) ** 2 + (z - 12) ** 2) / 2)
    sm.save("y.npy", sm.project(point))
    widths = {}
    for method in ("ssrb", "fore"):
        assert rebin(sm, method, save_recipe="planes.ini").shape == (70, 23, 51)
        image = sm.solve("s.npy", matrix="planes.ini", algorithm="fbp")
        assert np.unravel_index(image.sum(0).argmax(), (41, 41)) == (14, 30)
        assert np.average(np.arange(23), weights=image[:, 14, 30]) == pytest.approx(12, abs=0.15)

        assert image[:, 8:21, 24:37].sum() == pytest.approx(point.sum(), rel=0.1)
        widths[method] = image[:, 14, 30].sum() / image.max()
    assert widths["fore"] < 0.8 * widths["ssrb"]
