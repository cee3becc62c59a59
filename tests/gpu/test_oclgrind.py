"""Every kernel under Oclgrind."""

import shutil

import numpy as np
import pytest
from reference import CONE, FAN, PET, deviation, noisy_data

pytestmark = pytest.mark.slow

TINY = {**FAN, "image": 5, "views": 4, "bins": 7}
TINY_PET = {**PET, "image": "4x4x3", "pixel": "9x9x2", "rings": 2, "detectors": 8, "bins": 3}
TINY_CONE = {**CONE, "image": "4x4x3", "views": 4, "bins": 7, "rows": 5}
TINY_SPECT = {"geometry": "spect", "image": "4x3x2", "views": 3, "bins": 5, "orbit_radius": 5}


@pytest.mark.parametrize(
    ("options", "how"),
    [
        (TINY, {"algorithm": "cgls"}),
        (TINY, {"algorithm": "map-em", "beta": 1, "on_the_fly": True, "subsets": 2}),
        (TINY_PET, {"algorithm": "asd-pocs", "tv_steps": 1, "memory": 1, "subsets": 2}),
        (TINY, {"algorithm": "fbp"}),
        ({**TINY, "precision": 16}, {}),
        (TINY_CONE, {"algorithm": "fdk"}),
        ({**TINY_CONE, "model": "footprint"}, {"algorithm": "sirt"}),
        (TINY_PET, {"on_the_fly": True}),
        ({**TINY_PET, "model": "distance"}, {"on_the_fly": True}),
        ({**TINY_PET, "model": "gaussian", "fwhm": 5}, {"on_the_fly": True}),
        ({**TINY_PET, "tof_bins": 3, "tof_bin_width": 12, "tof_fwhm": 15}, {}),
        ({**TINY_SPECT, "collimator": (0.6, 0.01)}, {"mu_map": np.full((2, 3, 4), 0.01)}),
    ],
)
def test_oclgrind_finds_no_race_or_bad_access(sm, rng, options, how):
    sm.use("opencl")
    if not shutil.which("oclgrind"):
        pytest.skip("Oclgrind is absent")
    if options.get("model") == "footprint":  # which has no stored weights
        y = sm.project(rng.uniform(size=(3, 4, 4)), sm.gen(**options), backend="cpu")
    else:
        y = noisy_data(sm.matrix(**options), rng)
    expected = sm.solve(y, iterations=1, **how, backend="cpu")
    sm.prefix = [
        "oclgrind",
        "--data-races",
        "--uniform-writes",
        "--check-api",
        "--log",
        "grind.log",
    ]
    sm.prefix += ["--build-options", "-cl-opt-disable"]  # it lacks some of LLVM's intrinsics
    assert deviation(sm.solve(y, iterations=1, **how), expected) < 1e-4
    assert "Oclgrind" in sm.last.stderr
    assert (sm.folder / "grind.log").read_text() == ""
