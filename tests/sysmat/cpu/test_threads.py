"""Every operator gives the same bytes, and the same figures, on 1 thread and on 64."""

import pytest
from reference import CONE, FAN, PARALLEL, PET

TIMED = PET | {"detectors": 64, "bins": 41, "image": "30x30x7", "pixel": "1.5x1.5x2"}
TIMED |= {"tof_bins": 5, "tof_bin_width": 80, "tof_fwhm": 120}
WIDE_CONE = CONE | {"model": "footprint", "image": "53x41x9", "pixel": 0.3, "bins": 45}
SPECT = {"geometry": "spect", "image": "21x19x18", "pixel": 3, "views": 10, "bins": 23}
SPECT |= {"orbit_radius": 60, "collimator": (1.5, 0.04)}
FOURIER = {"geometry": "parallel", "model": "fourier", "image": "70x45", "views": 75, "bins": 61}
OSEM = {"algorithm": "osem", "subsets": 2, "iterations": 2}
# Large enough for a subset to be cut into bands, shares of tiles or several batches.
SLICE = {"geometry": "parallel", "model": "strip", "image": 131, "views": 48, "bins": 140}
RINGS = PET | {"rings": 6, "detectors": 96, "bins": 51, "image": "44x44x11", "pixel": "1x1x2"}
LONG_TIMED = TIMED | {"rings": 12, "detectors": 96, "image": "30x30x23"}
LONG_TIMED |= {"tof_bins": 9, "tof_bin_width": 6, "tof_fwhm": 12}
CASES = {
    "dense 2D": (PARALLEL, 3, OSEM),
    "2D on the fly": (PARALLEL, 3, OSEM | {"on_the_fly": True}),
    "fourier": (FOURIER, 3, OSEM),
    "fourier, pwls": (FOURIER, 2, {"algorithm": "pwls", "iterations": 2}),
    "fan, cgls": (FAN, 1, {"algorithm": "cgls", "iterations": 3}),
    "fan, pwls": (FAN, 2, {"algorithm": "pwls", "iterations": 2}),
    "dense 2D, in shares": (SLICE, 9, OSEM),
    "2D on the fly, in shares": (SLICE, 1, OSEM | {"on_the_fly": True}),
    "tiled sparse": (PET, 1, OSEM),
    "bands": (SLICE, 1, OSEM),
    "bands of 16-bit weights": (SLICE | {"precision": 16}, 1, OSEM),
    "bands with shifts": (RINGS, 1, OSEM),
    "bands, streamed": (RINGS, 1, OSEM | {"memory": "100k"}),
    "footprint": (CONE | {"model": "footprint"}, 1, OSEM),
    "footprint, in many regions": (
        WIDE_CONE,
        1,
        {"algorithm": "sart", "subsets": 3, "iterations": 1},
    ),
    "SPECT": (SPECT, 1, OSEM),
    "time bins": (TIMED, 1, OSEM),
    "time bins, in batches": (LONG_TIMED, 1, {"iterations": 1}),
    "time bins, with padded rows": (TIMED | {"image": "30x27x7"}, 1, OSEM),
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


@pytest.mark.parametrize(
    ("scan", "slices"),
    [
        (SLICE, 1),
        (SLICE | {"image": 128}, 1),
        (SLICE | {"precision": 16}, 1),
        (SLICE, 2),
        (RINGS, 1),
        (RINGS | {"image": "45x45x11"}, 1),
        (TIMED | {"image": "31x31x7", "tof_bins": 11, "tof_bin_width": 5, "tof_fwhm": 20}, 1),
        (TIMED | {"image": "30x27x7"}, 1),
    ],
)
def test_a_subset_in_many_tasks_gives_the_image_of_single_rays(sm, rng, scan, slices):
    """--check repeats the run ray by ray, with no symmetry, tiles or bands."""
    shape = sm.json("info", sm.gen(**scan))["data_shape"]
    if slices > 1:
        shape.insert(1, slices)
    method = OSEM | {"iterations": 1, "backend": "cpu", "check": True, "report": "report.json"}
    sm.solve(rng.uniform(1, 2, shape), **method)
    assert 0 < sm.report()["check_deviation"] < (1e-3 if "precision" in scan else 1e-5)


@pytest.mark.threads
@pytest.mark.parametrize("scan", [SLICE, RINGS], ids=["2D", "PET"])
def test_the_threads_change_no_byte_of_a_matrix(sm, scan):
    alone = (sm.folder / sm.gen(threads=1, **scan)).read_bytes()
    assert (sm.folder / sm.gen(threads=64, **scan)).read_bytes() == alone
