"""What may be amiss on a card that sysmat has never met, and the counts of its design."""

import re

import numpy as np
import pytest
from conftest import ROOT
from reference import CONE, FAN, deviation

SCAN = {"geometry": "parallel", "image": 96, "views": 96, "bins": 96}
FILES = {"matrix": "A.smx", "data": "y.npy", "output": "x.npy"}


@pytest.fixture
def expected(sm, rng):
    sm.save("y.npy", sm.project(rng.uniform(size=(96, 96)), sm.gen(**SCAN), backend="cpu"))
    return sm.solve("y.npy", iterations=2, backend="cpu")


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"DOUBLE_WRONG": "1"}, "gives a wrong result"),
        ({"DOUBLE_CAPABILITY": "61"}, "ARCHITECTURES=61"),
    ],
)
def test_auto_leaves_a_bad_card_and_a_named_one_fails(sm, expected, fault, words):
    sm.use("double-lanes")
    sm.env |= fault
    assert words in sm.fails("sysmat-solve", **FILES, backend="cuda")
    assert np.array_equal(sm.solve("y.npy", iterations=2, backend="auto"), expected)
    assert re.search(f"warning.*{words}.*goes on without it", sm.last.stderr)


def test_auto_leaves_a_slow_integrated_card(sm, expected):
    sm.use("double-lanes")
    sm.env["DOUBLE_INTEGRATED"] = "1"
    image = sm.solve("y.npy", iterations=2, backend="auto")
    assert ("is integrated, and took" in sm.last.stderr) == ("back end cpu" in sm.last.stderr)
    assert deviation(image, expected) < 1e-5


@pytest.mark.parametrize("backend", ["double-lanes", "double-library"])
def test_memory_that_others_took_makes_more_stream(sm, expected, backend):
    sm.use(backend)
    sm.solve("y.npy", iterations=0, report="report.json")
    left = int(sm.report()["device_bytes"] - 0.3 * sm.report()["resident_bytes"])
    sm.env |= {"DOUBLE_MEMORY": str(10**8), "DOUBLE_TAKEN": str(10**8 - left)}
    assert deviation(sm.solve("y.npy", iterations=2), expected) < 1e-5
    assert "more of the matrix streams" in sm.last.stderr


@pytest.mark.parametrize("how", [{}, {"on_the_fly": True}], ids=str)
def test_a_watchdog_gets_shorter_launches(sm, expected, how):
    sm.use("double-lanes")
    launches = []
    for setting in ({}, {"DOUBLE_WATCHDOG": "20"}):
        sm.env |= setting
        image = sm.solve("y.npy", iterations=2, report="report.json", **how)
        assert deviation(image, expected) < 1e-4
        launches.append(sm.report()["iterations"][0]["kernel_launches"])
    assert launches[1] > launches[0]


def test_kernels_auto_is_the_default_and_says_which_won(sm, expected):
    sm.use("double-lanes")
    assert deviation(sm.solve("y.npy", iterations=2, kernels=None), expected) < 1e-5
    taken = re.search(r"--kernels auto takes (\w+)", sm.last.stderr)[1]
    assert {"lanes": "lanes kernels", "library": "cusparse kernels"}[taken] in sm.last.stderr


def test_kernels_auto_takes_the_library_where_ours_fail(sm, expected):
    sm.use("double-lanes")
    sm.env["DOUBLE_FAIL_LAUNCH"] = "1"
    assert deviation(sm.solve("y.npy", iterations=2, kernels=None), expected) < 1e-5
    assert "takes library, as the other failed" in sm.last.stderr


@pytest.mark.parametrize("trait", ["DOUBLE_INTEGRATED", "DOUBLE_WRONG"])
def test_the_first_gpu_does_not_hide_a_better_one(sm, expected, trait):
    sm.use("double-lanes")
    sm.env |= {trait: "1", "DOUBLE_ONLY_FIRST": "1"}
    assert deviation(sm.solve("y.npy", iterations=2, backend="auto"), expected) < 1e-5
    assert "back end cuda (test double 1)" in sm.last.stderr


@pytest.mark.parametrize(
    ("error", "words"), [(702, "watchdog ended"), (700, "bad access"), (716, "bad access")]
)
def test_a_kernel_that_was_ended_is_no_lack_of_memory(sm, expected, error, words):
    sm.use("double-lanes")
    sm.env |= {"DOUBLE_FAIL_LAUNCH": "12", "DOUBLE_ERROR": str(error)}
    message = sm.fails("sysmat-solve", **FILES, **sm.defaults)
    assert words in message
    assert "too little" not in message


def test_launches_under_a_watchdog_still_fill_the_card(sm, expected):
    sm.use("double-lanes")
    sm.env |= {"DOUBLE_WATCHDOG": "1", "DOUBLE_MULTIPROCESSORS": "4"}
    sm.solve("y.npy", iterations=1, on_the_fly=True, report="report.json")
    assert sm.report()["kernels_run"]["project_planar"]["most_threads"] == 96 * 96 / 2


def test_16_bit_weights_stay_narrow(sm, expected):
    sm.use("double-lanes")
    sm.solve("y.npy", iterations=0, report="report.json")
    wide = sm.report()["resident_bytes"]
    sm.gen(**SCAN, precision=16)
    image = sm.solve("y.npy", iterations=2, kernels=None, report="report.json")
    assert sm.report()["resident_bytes"] < 0.7 * wide
    assert deviation(image, sm.solve("y.npy", iterations=2, backend="cpu")) < 1e-5


def test_a_subset_takes_four_launches_and_an_iteration_one_wait(sm, expected):
    sm.use("double-lanes")
    sm.solve("y.npy", algorithm="osem", subsets=8, iterations=2, report="report.json")
    counts = [(f["kernel_launches"], f["host_waits"]) for f in sm.report()["iterations"]]
    assert counts == [(32, 1)] * 2


@pytest.mark.parametrize("limit", [{"POCL_MAX_WORK_GROUP_SIZE": "16"}, {"POCL_MEMORY_LIMIT": "1"}])
def test_opencl_with_lowered_limits(sm, expected, limit):
    sm.use("opencl")
    sm.env |= limit
    sm.prefix = ["env"]  # a fresh process, in which PoCL reads its limits
    assert deviation(sm.solve("y.npy", iterations=2), expected) < 1e-5


def test_a_helix_of_footprints_runs_on_a_device(anywhere, rng):
    anywhere.gen(**CONE, model="footprint", center=7.4, helix=6, detector="curved")
    y = anywhere.project(rng.uniform(size=(8, 12, 12)), backend="cpu")
    how = {"algorithm": "sart", "subsets": 3, "iterations": 2}
    assert deviation(anywhere.solve(y, **how), anywhere.solve(y, **how, backend="cpu")) < 1e-4


@pytest.mark.parametrize("bin_width", [0.3, 4])
def test_footprints_of_many_bins_rows_and_planes(anywhere, rng, bin_width):
    """More of each than one thread takes, with a voxel over many bins or a bin over many voxels."""
    scan = {"image": "6x5x35", "views": 9, "bins": 23, "rows": 51, "bin_width": bin_width}
    anywhere.gen(geometry="cone", model="footprint", source_origin=40, source_detector=70, **scan)
    x, y = rng.uniform(size=(35, 5, 6)), rng.uniform(size=(9, 51, 23))
    assert deviation(anywhere.project(x), anywhere.project(x, backend="cpu")) < 1e-4
    assert deviation(anywhere.backproject(y), anywhere.backproject(y, backend="cpu")) < 1e-4


def test_slabs_run_on_a_device(sm, rng):
    sm.use("double-lanes")
    sm.gen(**FAN | {"image": 200, "pixel": 0.1, "views": 4})
    y = rng.uniform(1, 2, (4, 300, 35)).astype(np.float32)
    how = {"algorithm": "sirt", "iterations": 1}
    image = sm.solve(y, **how)
    assert "in slabs of" in sm.last.stderr
    assert deviation(image, sm.solve(y, **how, backend="cpu")) < 1e-5


def test_one_command_runs_every_kernel(sm):
    sm.use("double-lanes")
    how = {"backend": "cuda", "device": 1, "image": 12, "output": "report.json"}
    sm.run("sysmat", "test-device", **how)
    (device,) = (d for d in sm.report()["devices"] if "cases" in d)
    assert device["passed"]
    timed = {k for c in device["cases"] for k, v in c["kernels_run"].items() if v["seconds"] > 0}
    kernels = set(re.findall(r"X\((\w+), \d+", (ROOT / "gpu/launch.h").read_text()))
    assert timed == kernels
    sm.env["DOUBLE_WRONG"] = "1"
    assert "report.json says which" in sm.run("sysmat", "test-device", status=1, **how).stderr
    (device,) = (d for d in sm.report()["devices"] if "cases" in d)
    assert all("wrong result" in case["error"] for case in device["cases"])
