"""Threads and memory on a machine that others use too."""

import os
import re
import resource
import subprocess
import sys

import numpy as np
import pytest
from conftest import BUILD, IS_SANITIZED, ROOT
from mpi import launch, needs_mpi

SCAN = {"geometry": "parallel", "image": 32, "views": 24, "bins": 32}
CORES = sorted(os.sched_getaffinity(0))
INF = float("inf")
MB = 1 << 20

# The text of /proc/self/cgroup and of mountinfo, each group's files, and the cores and bytes.
V1_MOUNTS = """\
35 27 0:31 {top} /sys/fs/cgroup/cpuset rw,nosuid shared:9 - cgroup cgroup rw,cpuset
36 27 0:32 {top} /sys/fs/cgroup/cpu,cpuacct rw,nosuid shared:10 - cgroup cgroup rw,cpu,cpuacct
37 27 0:33 {top} /sys/fs/cgroup/memory rw,nosuid shared:11 - cgroup cgroup rw,memory
"""
V2_MOUNT = "30 23 0:26 / /sys/fs/cgroup rw,nosuid - cgroup2 cgroup2 rw,nsdelegate\n"
NO_V1_LIMIT = 9223372036854771712
GROUPS = {
    "docker, version 1": (
        "5:cpuset:/docker/ab\n4:memory:/docker/ab\n3:cpu,cpuacct:/docker/ab\n0::/\n",
        V1_MOUNTS.format(top="/docker/ab"),
        {
            "cpu,cpuacct": {"cpu.cfs_quota_us": 75000, "cpu.cfs_period_us": 50000},
            "memory": {
                "memory.limit_in_bytes": 500 * MB,
                "memory.usage_in_bytes": 400 * MB,
                "memory.stat": f"active_file 1\ntotal_inactive_file {200 * MB}\n"
                f"total_active_file {100 * MB}",
            },
        },
        (1.5, 400 * MB),
    ),
    "slurm, version 1": (
        "4:memory:/slurm/uid_1/job_7/step_0/task_0\n3:cpu,cpuacct:/slurm\n",
        V1_MOUNTS.format(top="/"),
        {
            "cpu,cpuacct/slurm": {"cpu.cfs_quota_us": -1, "cpu.cfs_period_us": 100000},
            "memory": {"memory.limit_in_bytes": NO_V1_LIMIT},
            "memory/slurm/uid_1/job_7": {
                "memory.limit_in_bytes": 900 * MB,
                "memory.usage_in_bytes": 100 * MB,
            },
            "memory/slurm/uid_1/job_7/step_0/task_0": {"memory.limit_in_bytes": NO_V1_LIMIT},
            "memory/slurm/uid_1/job_8": {"memory.limit_in_bytes": MB},
        },
        (INF, 800 * MB),
    ),
    "docker, version 2": (
        "0::/\n",
        V2_MOUNT,
        {
            ".": {
                "cpu.max": "400000 100000",
                "memory.max": 500 * MB,
                "memory.high": "max",
                "memory.current": 400 * MB,
                "memory.stat": f"anon 5\ninactive_file {200 * MB}\nactive_file {50 * MB}",
            }
        },
        (4, 350 * MB),
    ),
    "slurm, version 2": (
        "0::/system.slice/slurmstepd.scope/job_7/step_0\n",
        V2_MOUNT,
        {
            "system.slice": {"cpu.max": "300000 100000", "memory.max": "max"},
            "system.slice/slurmstepd.scope/job_7": {"memory.max": 9 * MB, "memory.high": 8 * MB},
            "system.slice/slurmstepd.scope/job_7/step_0": {"cpu.max": "max 100000"},
        },
        (3, 8 * MB),
    ),
    "no limits": ("0::/a\n", V2_MOUNT, {"a": {"cpu.max": "", "memory.max": "max"}}, (INF, INF)),
    "no groups": ("", "", {}, (INF, INF)),
}


@pytest.mark.parametrize("case", GROUPS)
def test_the_limits_of_control_groups(tmp_path, case):
    own, mounts, groups, expected = GROUPS[case]
    folders = {f"sys/fs/cgroup/{name}": files for name, files in groups.items()}
    for folder, files in (folders | {"proc/self": {"cgroup": own, "mountinfo": mounts}}).items():
        (tmp_path / folder).mkdir(parents=True, exist_ok=True)
        for name, text in files.items():
            (tmp_path / folder / name).write_text(f"{text}\n")
    printed = subprocess.check_output([BUILD / "tests/group_limits", tmp_path])
    assert tuple(map(float, printed.split())) == expected


@pytest.fixture
def plain(sm):
    """The programs in processes of their own, with no variable of OpenMP's set."""
    sm.env = {name: value for name, value in sm.env.items() if "OMP_" not in name}
    sm.prefix = ["env"]
    return sm


def python(sm, code):
    env = sm.env | {"PYTHONPATH": str(ROOT / "bindings/python"), "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=sm.folder, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.parametrize("is_python", [False, True])
@pytest.mark.parametrize(
    ("variables", "turns"),
    [({}, 2000), ({"GOMP_SPINCOUNT": "77"}, 77), ({"OMP_WAIT_POLICY": "passive"}, 0)],
)
def test_waiting_threads_spin_briefly(plain, request, is_python, variables, turns):
    plain.env |= variables | {"OMP_DISPLAY_ENV": "verbose"}
    if is_python:
        request.getfixturevalue("library")
        done = python(plain, "import os, sysmat; print('GOMP_SPINCOUNT' in os.environ)")
        assert done.stdout.strip() == str("GOMP_SPINCOUNT" in variables)
    else:
        done = plain.run("sysmat", "--version")
    counts = re.findall(r"GOMP_SPINCOUNT = '(\d+)'", done.stderr)
    if not counts:
        pytest.skip("this OpenMP is not GCC's")
    assert counts == [str(turns)]


def threads_used(sm):
    sm.solve(np.ones((24, 32)), iterations=1, backend="cpu", report="report.json")
    return sm.report()["threads"]


def test_threads_follow_the_affinity(plain):
    plain.gen(**SCAN)
    plain.prefix = ["taskset", "-c", str(CORES[0])]
    assert threads_used(plain) == 1


@needs_mpi
def test_ranks_share_the_cores_that_they_may_use(plain):
    plain.gen(**SCAN)
    launch(plain, 2)
    cores = ",".join(map(str, CORES[:2]))
    plain.prefix += ["--bind-to", "none", "taskset", "-c", cores]
    assert threads_used(plain) == 1


@pytest.mark.skipif(IS_SANITIZED, reason="the sanitizers need all of the address space")
def test_threads_that_cannot_be_started_are_done_without(plain, rng):
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (1000 * MB, 1000 * MB))

    plain.gen(**SCAN)
    data = plain.save("y.npy", rng.uniform(size=(24, 6, 32)))
    options = {"matrix": "A.smx", "data": data, "iterations": 2, "slab": 2, "backend": "cpu"}
    plain.run("sysmat-solve", output="one.npy", threads=1, **options)
    for stack, most in [("32M", 16), ("2G", 1)]:
        plain.env["OMP_STACKSIZE"] = stack
        plain.run("sysmat-solve", output="x.npy", threads=64, preexec_fn=limit, **options)
        assert int(re.search(r"so (\d+) of 64 were used", plain.last.stderr)[1]) <= most
        assert np.array_equal(plain.load("x.npy"), plain.load("one.npy"))


@pytest.mark.skipif(IS_SANITIZED, reason="the sanitizers need all of the address space")
def test_threads_leave_the_addresses_to_the_job(plain):
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (800 * MB, 800 * MB))

    plain.gen(geometry="parallel", image=2048, views=8, bins=64, bin_width=1)
    data = plain.save("y.npy", np.ones((8, 6, 64), "f4"))
    options = {"matrix": "A.smx", "data": data, "algorithm": "gridrec", "slab": 2}
    plain.run("sysmat-solve", output="x.npy", threads=64, preexec_fn=limit, **options)
    assert plain.load("x.npy").shape == (6, 2048, 2048)


def test_a_limit_of_openmp_is_reported(plain):
    plain.gen(**SCAN)
    plain.env |= {"OMP_THREAD_LIMIT": "2", "OMP_NUM_THREADS": "7"}
    assert threads_used(plain) == 2


@pytest.mark.usefixtures("library")
def test_a_projector_whose_threads_cannot_be_started_says_so(plain):
    plain.gen(**SCAN)
    plain.env["OMP_STACKSIZE"] = "512M"
    code = """
import resource, numpy, sysmat
from concurrent.futures import ThreadPoolExecutor
A = sysmat.load("A.smx", threads=2, backend="cpu")
x = numpy.ones(A.shape[1])
A @ x
size = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + (300 << 20),) * 2)
print(ThreadPoolExecutor().submit(lambda: A @ x).exception())
"""
    assert "cannot start the projector's 2 threads" in python(plain, code).stdout
