"""Every operator gives the same bytes, and the same figures, on 1 thread and on 64."""

import pytest
from reference import CONE, FAN, PARALLEL, PET

TIMED = PET | {"detectors": 64, "bins": 41, "image": "30x30x7", "pixel": "1.5x1.5x2"}
TIMED |= {"tof_bins": 5, "tof_bin_width": 80, "tof_fwhm": 120}
WIDE_CONE = CONE | {"model": "footprint", "image": "53x41x9", "pixel": 0.3, "bins": 45}
SPECT = {"geometry": "spect", "image": "21x19x18", "pixel": 3, "views": 10, "bins": 23}
SPECT |= {"orbit_radius": 60, "collimator": (1.5, 0.04)}
OSEM = {"algorithm": "osem", "subsets": 2, "iterations": 2}
CASES = {
    "dense 2D": (PARALLEL, 3, OSEM),
    "2D on the fly": (PARALLEL, 3, OSEM | {"on_the_fly": True}),
    "fan, cgls": (FAN, 1, {"algorithm": "cgls", "iterations": 3}),
    "fan, pwls": (FAN, 2, {"algorithm": "pwls", "iterations": 2}),
    "tiled sparse": (PET, 1, OSEM),
    "footprint": (CONE | {"model": "footprint"}, 1, OSEM),
    "footprint, in many regions": (
        WIDE_CONE,
        1,
        {"algorithm": "sart", "subsets": 3, "iterations": 1},
    ),
    "SPECT": (SPECT, 1, OSEM),
    "time bins": (TIMED, 1, OSEM),
    "time bins, checked": (TIMED | {"rings": 2}, 1, {"iterations": 1, "check": True}),
    "ray by ray": (FAN, 3, OSEM | {"backprojector": "distance"}),
    "ray by ray in 3D": (CONE, 1, OSEM | {"backprojector": "distance", "post_filter": 3}),
    "fbp": (FAN, 5, {"algorithm": "fbp", "slab": 2}),
    "gridrec": (PARALLEL, 5, {"algorithm": "gridrec"}),
    "fdk": (CONE, 1, {"algorithm": "fdk"}),
}


def figures(report):
    iterations = [
        {k: v for k, v in at.items() if "seconds" not in k} for at in report["iterations"]
    ]
    return iterations, report.get("residual"), report.get("check_deviation")


@pytest.mark.threads
@pytest.mark.parametrize("case", CASES)
def test_the_threads_change_no_byte(sm, rng, case):
    scan, slices, method = CASES[case]
    shape = sm.json("info", sm.gen(**scan))["data_shape"]
    if slices > 1:
        shape.insert(1, slices)
    data = rng.uniform(1, 2, shape)
    method = method | {"backend": "cpu", "report": "report.json"}
    image, report = sm.solve(data, threads=1, **method), sm.report()
    for threads in (3, 64):
        assert sm.solve(data, threads=threads, **method).tobytes() == image.tobytes()
        assert sm.report()["threads"] == threads
        assert figures(sm.report()) == figures(report)
