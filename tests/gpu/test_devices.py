"""What only a GPU back end has: choice of device, streaming, and failures."""

import re
import shutil

import numpy as np
import pytest
from conftest import BUILD, backends_with_a_device
from reference import CONE, FAN, PARALLEL, PET, deviation, noisy_data

DEVICES = ["opencl", "double-library", "double-lanes", "cuda"]
LARGER = {"geometry": "parallel", "image": 96, "views": 96, "bins": 96}


@pytest.fixture(autouse=True)
def _real_queues(sm):
    sm.env["POCL_DEVICES"] = "pthread"


@pytest.mark.parametrize("backend", DEVICES)
@pytest.mark.parametrize("layout", ["csr", "both"])
@pytest.mark.parametrize("eager", [False, True])
def test_a_streamed_block_goes_up_once_a_pass(sm, rng, backend, layout, eager):
    sm.use(backend)
    if eager:
        sm.env["DOUBLE_EAGER_COPIES"] = "1"
    y = sm.project(rng.uniform(size=(96, 96)), sm.gen(**LARGER, layout=layout), backend="cpu")
    settings = {"algorithm": "cosem", "subsets": 2, "iterations": 3, "report": "report.json"}
    settings["threads"] = 2
    expected = sm.solve(y, **settings, backend="cpu")
    for memory in (None, "1M"):
        assert deviation(sm.solve(y, memory=memory, **settings), expected) < 1e-5
        report = sm.report()
        assert [f["uploaded_bytes"] for f in report["iterations"]] == [report["streamed_bytes"]] * 3
        if memory:
            assert 2 < report["streamed_blocks"] < report["blocks"]
            assert 0 < report["resident_bytes"] <= 1 << 20
        else:
            assert report["streamed_bytes"] == 0


@pytest.mark.parametrize("backend", ["opencl", "cuda"])
@pytest.mark.parametrize("options", [FAN, CONE], ids=["2d", "3d"])
def test_a_device_gives_the_same_bytes_twice(sm, rng, backend, options):
    sm.use(backend)
    y = noisy_data(sm.matrix(**options), rng)
    for how in [{"kernels": "lanes"}, {"on_the_fly": True}]:
        assert sm.solve(y, **how).tobytes() == sm.solve(y, **how).tobytes()


def test_auto_takes_a_gpu_and_never_a_cpu_device(sm, rng):
    y = noisy_data(sm.matrix(**PARALLEL), rng)
    sm.env["SYSMAT_MODULE_PATH"] = str(sm.folder)  # so that the drivers are really asked
    has_gpu = any(device.get("gpu") for device in sm.json("devices"))
    sm.solve(y)
    assert ("back end cpu" in sm.last.stderr) != has_gpu
    sm.use("double-library")
    sm.solve(y, backend="auto", device=1)
    assert "back end cuda (test double 1), cusparse kernels" in sm.last.stderr


@pytest.fixture
def problem(sm, rng):
    sm.save("y.npy", noisy_data(sm.matrix(**LARGER), rng))
    return {"matrix": "A.smx", "data": "y.npy", "output": "x.npy", "backend": "cuda"}


def test_an_absent_driver_is_a_clear_error(sm, problem):
    if "cuda" in backends_with_a_device():
        pytest.skip("this machine has a CUDA device")
    assert "--backend cuda is not available" in sm.fails("sysmat-solve", **problem)
    sm.env["OCL_ICD_VENDORS"] = str(sm.folder)
    assert "--backend opencl is not available" in sm.fails(
        "sysmat-solve", **problem | {"backend": "opencl"}
    )


@pytest.mark.parametrize(
    ("setting", "options", "words"),
    [
        ({"DOUBLE_NO_DRIVER": "1"}, {}, "no NVIDIA driver"),
        ({"DOUBLE_MEMORY": "500000"}, {}, "too little device memory"),
        ({"DOUBLE_FAIL_LAUNCH": "30"}, {}, "cudaLaunchKernel failed on test double 0"),
        ({}, {"device": 2}, "no cuda device 2"),
    ],
)
def test_device_failures_leave_no_file(sm, problem, setting, options, words):
    sm.use("double-library")
    sm.env |= setting
    assert words in sm.fails("sysmat-solve", **problem, **options, kernels="library")


def test_a_small_device_streams_by_itself(sm, problem):
    sm.use("double-library")
    sm.env["DOUBLE_MEMORY"] = "3500000"
    assert deviation(sm.solve("y.npy"), sm.solve("y.npy", backend="cpu", quiet=True)) < 1e-5
    sm.solve("y.npy")
    assert "blocks streamed" in sm.last.stderr


@pytest.mark.parametrize("how", [{"memory": 1}, {"on_the_fly": True}], ids=str)
def test_each_device_allocation_can_fail_and_none_is_in_an_iteration(sm, rng, how):
    sm.use("double-library")
    y = noisy_data(sm.matrix(**PET, layout="both"), rng)
    sm.env["DOUBLE_STATISTICS"] = "1"
    counts = []
    for iterations in (0, 3):
        sm.solve(y, iterations=iterations, **how)
        counts.append(int(re.search(r"allocations (\d+)", sm.last.stderr)[1]))
    assert counts[0] == counts[1] > 0
    for allocation in range(1, counts[0] + 1):
        sm.env["DOUBLE_FAIL_ALLOCATION"] = str(allocation)
        options = {"matrix": "A.smx", "data": "data.npy", "output": "x.npy", **sm.defaults, **how}
        if sm.run("sysmat-solve", status=(0, 1), iterations=3, **options).returncode:
            assert re.search("failed on test double|too little device memory", sm.last.stderr)
            assert not (sm.folder / "x.npy").exists()
        else:  # it tried again, holding less
            assert deviation(sm.load("x.npy"), sm.load("out.npy")) < 1e-6
            (sm.folder / "x.npy").unlink()


def test_the_cuda_module_is_built_where_nvcc_exists():
    if not shutil.which("nvcc") or "SYSMAT_CUDA:BOOL=OFF" in (BUILD / "CMakeCache.txt").read_text():
        pytest.skip("this build has no CUDA")
    assert list(BUILD.glob("lib*/**/sysmat/cuda.so"))


def test_bench_times_each_way(sm):
    sm.use("double-library")
    results = sm.json("bench", sm.gen(**PARALLEL), iterations=1, device=0, backend="cuda")
    assert [r.get("kernels", r["weights"]) for r in results] == ["library", "lanes", "on the fly"]
    assert np.all([r["seconds"] > 0 for r in results])
