"""The image's blur, and time-of-flight sinograms."""

import numpy as np
import pytest
import scanners
import scipy.ndimage
import scipy.special

PET = {"geometry": "pet", "rings": 4, "detectors": 32, "ring_radius": 30, "ring_pitch": 4}
PET |= {"bins": 11, "image": "9x9x7", "pixel": "3x3x2"}
TOF = {"tof_bins": 11, "tof_bin_width": 6, "tof_fwhm": 10}


def blur(image, sigmas):
    return scipy.ndimage.gaussian_filter(image, np.divide(sigmas, 2.35482), mode="constant")


def test_the_blur_is_in_both_products(anywhere, rng):
    sm = anywhere
    sm.gen(**PET)
    x, y = rng.random((7, 9, 9)), rng.random((16, 16, 11))
    assert np.allclose(sm.project(x, psf="3x6x5"), sm.project(blur(x, [2.5, 2, 1])), atol=1e-4)
    assert np.allclose(sm.backproject(y, psf=6), blur(sm.backproject(y), [3, 2, 2]), rtol=1e-4)


def test_the_blur_is_stored_exported_and_kept_within_a_slice(sm, rng):
    scan = {"geometry": "parallel", "image": 10, "views": 6, "bins": 15}
    whole, x = sm.matrix(psf=2, **scan), rng.random((3, 10, 10))
    sm.run("sysmat", "check", "A.smx")
    assert np.allclose(sm.project(x), sm.project(blur(x, [0, 2, 2]), psf=0), atol=1e-5)
    assert np.allclose(whole @ x[0].ravel(), sm.project(x[0]).ravel(), atol=1e-5)
    sm.gen(**scan | {"image": 200, "psf": 1})
    assert "too large" in sm.fails("sysmat", "convert", "A.smx", "A.npz", status=(1, 2))
    assert "psf" in sm.fails("sysmat-gen", **scan, psf=-1, output="B.smx", status=2)


def test_the_blur_raises_a_small_sphere_s_contrast_in_list_mode_too(sm):
    sm.gen(**PET, merge="sum")
    truth = np.ones((7, 9, 9))
    truth[3, 3, 5] = 20
    y = sm.project(truth, psf=5)
    plain, modelled = (sm.solve(y, iterations=40, psf=width)[3, 3, 5] for width in (None, 5))
    assert modelled > 1.3 * plain
    sm.run("sysmat", "simulate", "in.npy", matrix="A.smx", counts=2000, output="e.npy")
    sm.run("sysmat", "bin", "e.npy", matrix="A.smx", output="y.npy")
    assert np.allclose(sm.solve(events="e.npy", psf=5), sm.solve("y.npy", psf=5), atol=1e-4)


@pytest.mark.parametrize("extra", [{}, {"span": 3}, {"model": "gaussian", "fwhm": 4, "psf": 3}])
def test_time_bins_add_up_to_the_line_and_stay_matched(sm, rng, extra):
    x = rng.random((7, 9, 9))
    plain = sm.project(x, matrix=sm.gen("B.smx", **PET | extra))
    y = sm.project(x, matrix=sm.gen(**PET | TOF | extra))
    assert np.allclose(y.sum(0), plain, rtol=1e-3, atol=1e-4)
    assert np.array_equal(y, sm.project(x, matrix="B.smx", **TOF))
    assert sm.json("check", "A.smx")["adjoint_error"] < 1e-5
    sm.solve(y, algorithm="osem", subsets=2, iterations=2, mu_map=x / 100, check=True)
    assert "3 time-of-flight bins" in sm.fails(
        "sysmat-solve", matrix="A.smx", data=sm.save("y.npy", y[:3]), output="x.npy"
    )


def test_a_point_s_time_bins_are_the_gaussian_s_integrals_towards_the_first_detector(sm):
    x = np.zeros((7, 9, 9))
    x[0, 1, 4] = 1
    y = sm.project(x, matrix=sm.gen(**PET | TOF))[:, 6, 0, 5]
    edges = scipy.special.ndtr((scanners.centred(12, 6) - 9) / (10 / 2.35482))
    assert np.allclose(y, 3 * np.diff(edges), atol=1e-4)


@pytest.mark.parametrize("extra", [{"span": 3}, {"model": "distance", "image_offset": "2x-3x1"}])
@pytest.mark.parametrize("backend", ["opencl", "double-lanes", "cuda"])
def test_time_bins_run_on_a_device_and_the_cpu_checks_them(sm, rng, backend, extra):
    sm.use(backend)
    sm.gen(**PET | TOF | extra)
    y = sm.project(rng.random((7, 9, 9)))
    y[5, :, 3] *= 1e6  # a line's bins fall in two bands of magnitude
    how = {"algorithm": "osem", "subsets": 2, "iterations": 2}
    image = sm.solve(y, **how, check=True, report="report.json")
    assert sm.report()["backend"] == sm.defaults["backend"]
    assert 0 < sm.report()["check_deviation"] < 1e-4
    assert np.allclose(image, sm.solve(y, **how, backend="cpu"), rtol=1e-3)
    checked = sm.json("check", "A.smx", **sm.defaults)
    assert checked["adjoint_error"] < 1e-5
    assert checked["cpu_deviation"] < 1e-4


def test_binned_events_give_the_list_mode_image(sm):
    sm.gen(**PET | {"tof_bins": 41, "tof_bin_width": 2, "tof_fwhm": 10})
    x = np.zeros((7, 9, 9))
    x[2:5, 1:3, 5:8] = 1
    sm.run("sysmat", "simulate", sm.save("x.npy", x), matrix="A.smx", counts=2e4, output="e.npy")
    sm.run("sysmat", "bin", "e.npy", matrix="A.smx", output="y.hs")
    listed = sm.solve(events="e.npy", iterations=1)
    binned = sm.solve("y.hs", iterations=1)
    assert np.linalg.norm(binned - listed) < 0.03 * np.linalg.norm(listed)
    alone = {"matrix": None, "image": "9x9x7", "pixel": "3x3x2", "algorithm": "mlem"}
    assert np.allclose(sm.solve("y.hs", iterations=1, **alone), binned, rtol=1e-4, atol=1e-6)
