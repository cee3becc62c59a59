"""Figures of image quality."""

import numpy as np
import pytest
from skimage.metrics import structural_similarity


def test_metrics_against_known_values(sm, rng):
    a = rng.uniform(1, 5, (30, 41)).astype("f4")
    b = (a + rng.normal(0, 0.4, a.shape)).astype("f4")
    figures = sm.json("compare", sm.save("a.npy", a), sm.save("b.npy", b))
    a, b = a.astype(float), b.astype(float)
    window = {"gaussian_weights": True, "sigma": 1.5, "use_sample_covariance": False}
    assert figures == pytest.approx(
        {
            "pe": 100 * np.linalg.norm(a - b) / np.linalg.norm(a),
            "mse": np.mean((a - b) ** 2),
            "psnr": 10 * np.log10(np.ptp(a) ** 2 / np.mean((a - b) ** 2)),
            "ssim": structural_similarity(a, b, data_range=np.ptp(a), **window),
            "mrd": np.mean(abs(a - b) / a),
        }
    )
    assert sm.json("compare", "a.npy", "a.npy") == {
        "pe": 0,
        "mse": 0,
        "psnr": None,
        "ssim": 1,
        "mrd": 0,
    }
    assert "is 30x41, but" in sm.fails("sysmat", "compare", "a.npy", sm.save("b.npy", b.T))


def test_regional_figures(sm):
    arrays = {
        "truth": [2, 2, 8, 8, 0, 0],
        "image": [1, 3, 4, 6, 0.5, 0.5],
        "labels": [1, 1, 2, 2, 3, 3],
    }
    truth, image, labels = (sm.save(f"{k}.npy", np.array(v)) for k, v in arrays.items())
    figures = sm.json("compare", truth, image, regions=labels)
    background, hot, cold = figures["regions"]
    assert (figures["noise_to_signal"], background["snr"]) == (0.5, 2)
    assert (hot["snr"], hot["cnr"], hot["contrast"], hot["contrast_recovery"]) == (5, 3, 1.5, 50)
    assert cold["contrast_recovery"] == 75
