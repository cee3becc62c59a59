"""The CUDA module's own PTX, on the interpreter in tests/ptx."""

import itertools
import json
import re
import signal
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse
from conftest import BUILD, ROOT
from random_expressions import SOLVERS
from reference import deviation

KERNELS = set(re.findall(r"X\((\w+), \d+", (ROOT / "gpu/launch.h").read_text()))
SMALL = {"geometry": "parallel", "image": 8, "views": 8, "bins": 8}


@pytest.fixture
def module(sm):
    """Sends all launches to the interpreter."""
    found = next(BUILD.glob("lib*/**/sysmat/cuda.so"), None)
    if not found:
        pytest.skip("this build has no CUDA module, as nvcc is absent or not wanted")
    sm.use("double-lanes")
    sm.env |= {"DOUBLE_PTX": str(found), "DOUBLE_COUNTS": "counts.jsonl"}
    return found


def launches(sm):
    return [json.loads(line) for line in (sm.folder / "counts.jsonl").read_text().splitlines()]


@pytest.mark.slow
def test_test_device_passes_and_launches_every_kernel(sm, module):
    sm.run("sysmat", "test-device", backend="cuda", device=0, image=12, output="report.json")
    (device,) = (d for d in sm.report()["devices"] if "cases" in d)
    assert device["passed"]
    in_module = set(re.findall(rb"\.entry _Z\d+([a-z_]+)", module.read_bytes()))
    assert {name.decode() for name in in_module} == KERNELS
    assert {launch["kernel"] for launch in launches(sm)} == KERNELS


def plant(sm, module, body):
    """Gives `project_tiles` another body. %r1 is the thread, and %rd1 the kernel's first buffer."""
    head = re.search(rb"\.entry (_Z13project_tiles\w+)\(.*?\n\{", module.read_bytes(), re.S)
    start = f"mov.u32 %r1, %tid.x; ld.param.u64 %rd1, [{head[1].decode()}_param_1];"
    lines = (start + body + "ret;").replace(";", ";\n").replace(":", ":\n")
    (sm.folder / "planted.ptx").write_text(f"{head[0].decode()}\n{lines}}}\n")
    sm.env |= {"DOUBLE_PTX": "planted.ptx", "DOUBLE_INTERPRET": "project_tiles"}
    sm.save("x.npy", np.ones((8, 8), np.float32))
    return {"matrix": sm.gen(**SMALL), "output": "y.npy", **sm.defaults}


OWN_WORD = "shl.b32 %r2, %r1, 2; st.shared.u32 [%r2], %r1;"
OTHER_WARPS_WORD = "xor.b32 %r3, %r2, 128; ld.shared.u32 %r4, [%r3];"
THREAD_5_SKIPS = "setp.eq.s32 %p1, %r1, 5; @%p1 bra $L1;"


@pytest.mark.parametrize(
    ("body", "fault"),
    [
        ("ld.global.v2.u32 {%r2, %r3}, [%rd1+4];", "a misaligned access"),
        ("ld.global.u32 %r2, [%rd1+-4];", "an access out of bounds"),
        ("st.shared.u32 [49152], %r1;", "an access out of bounds"),
        ("st.shared.u32 [0], %r1;", "a race in shared memory"),
        (OWN_WORD + OTHER_WARPS_WORD, "a race in shared memory"),
        (THREAD_5_SKIPS + "bar.sync 0; $L1:", "a barrier that not all threads reach"),
        (THREAD_5_SKIPS + "bar.sync 0; ret; $L1: bar.sync 0;", "a barrier that not all"),
        ("popc.b32 %r2, %r1;", "an unknown instruction"),
        ("add.f64 %rd2, %rd1, %rd1;", "an unknown instruction"),
        ("mov.u32 %r2, %laneid;", "an unknown operand"),
    ],
)
def test_a_planted_fault_stops_the_interpreter(sm, module, body, fault):
    how = plant(sm, module, body)
    sm.prefix = ["env"]  # a process of its own, as it aborts
    sm.run("sysmat", "project", "x.npy", status=-signal.SIGABRT, **how)
    assert re.search(f"PTX: {fault}.* in project_tiles", sm.last.stderr)


@pytest.mark.parametrize(
    ("access", "passes", "fewest"),
    [
        (OTHER_WARPS_WORD, 1, 1),
        ("ld.shared.u32 %r4, [0];", 1, 1),
        ("and.b32 %r3, %r1, 3; shl.b32 %r3, %r3, 7; ld.shared.u32 %r4, [%r3];", 4, 1),
        (
            "and.b32 %r3, %r1, 7; shl.b32 %r3, %r3, 4; ld.shared.v4.f32 {%f1,%f2,%f3,%f4}, [%r3];",
            4,
            4,
        ),
        (
            "and.b32 %r3, %r1, 7; shl.b32 %r3, %r3, 5; ld.shared.v4.f32 {%f1,%f2,%f3,%f4}, [%r3];",
            8,
            4,
        ),
    ],
)
def test_the_counts_of_a_known_kernel(sm, module, access, passes, fewest):
    body = OWN_WORD + "bar.sync 0;" + access
    # The planted kernel computes nothing, so the device fails its trial.
    sm.run("sysmat", "project", "x.npy", status=1, **plant(sm, module, body))
    assert "wrong result" in sm.last.stderr
    counts = launches(sm)[0]
    warps = counts["threads"] // 32
    assert counts["passes"] == warps * (1 + passes)
    assert counts["fewest_passes"] == warps * (1 + fewest)
    assert counts["barriers"] == warps // 4
    assert counts["instructions"] == warps * (3 + body.count(";"))


@pytest.mark.parametrize("precision", [32, 16])
def test_a_solve_on_the_interpreter_is_the_cpus(sm, module, rng, precision):
    y = sm.project(rng.uniform(size=(8, 8)), sm.gen(**SMALL, precision=precision), backend="cpu")
    assert deviation(sm.solve(y, iterations=2), sm.solve(y, iterations=2, backend="cpu")) < 1e-5
    assert "backproject_tiles" in {launch["kernel"] for launch in launches(sm)}


@pytest.mark.slow
def test_every_solver_takes_expressions_of_matrices(sm, module, library):
    seeds = map(str, range(300, 300 + len(SOLVERS)))
    words = [sys.executable, ROOT / "tests/random_expressions.py", json.dumps(sm.defaults), *seeds]
    env = sm.env | {"PYTHONPATH": str(ROOT / "bindings/python")}
    done = subprocess.run(words, env=env, cwd=sm.folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    shares_of_tolerance = json.loads(done.stdout)
    assert len(shares_of_tolerance) == len(SOLVERS)
    assert max(shares_of_tolerance.values()) < 1
    assert {"project_tiles", "fuse_vectors"} <= {launch["kernel"] for launch in launches(sm)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "prior"),
    [
        *itertools.product(["pwls", "svrg"], ["quadratic", "huber", "tv", "tikhonov"]),
        ("svrg", "relative-difference"),
    ],
)
def test_each_prior_with_row_factors_and_a_support(sm, module, rng, algorithm, prior):
    inside = np.hypot(*np.indices((8, 8)) - 3.5) < 4
    matrix = scipy.sparse.diags(rng.uniform(0.5, 1, 64)) @ sm.matrix("plain.smx", **SMALL)
    matrix = matrix.tocsr()[:, inside.ravel()]
    scipy.sparse.save_npz(sm.folder / "A.npz", matrix)
    sm.gen(**{"import": "A.npz"}, support=sm.save("mask.npy", inside), bins=8)
    assert sm.json("info", "A.smx")["symmetries"] > 1
    y = matrix @ rng.uniform(1, 2, inside.sum())
    how = {"algorithm": algorithm, "prior": prior, "beta": 0.1, "iterations": 2}
    assert deviation(sm.solve(y, **how), sm.solve(y, **how, backend="cpu")) < 1e-4
    assert "fuse_vectors" in {launch["kernel"] for launch in launches(sm)}
