"""Fixtures that run the built programs. SYSMAT_BUILD names the build folder."""

import ctypes.util
import functools
import importlib
import json
import os
import signal
import subprocess
import zlib
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from launcher import Launcher

ROOT = Path(__file__).resolve().parent.parent
BUILD = Path(os.environ.get("SYSMAT_BUILD", ROOT / "build")).resolve()
DATA = Path(os.environ.get("SYSMAT_DATA", ROOT.parent / "shared" / "data"))
IS_SANITIZED = "SYSMAT_SANITIZED" in os.environ
# Tests run side by side, where threads cost more than they give. Those about threads ask for them,
# and .ci/run sets OMP_NUM_THREADS for a run of all. PoCL compiles each kernel once.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("POCL_DEVICES", "basic")
os.environ["POCL_WORK_GROUP_SPECIALIZATION"] = "0"
os.environ["SYSMAT_LIBRARY"] = str(next(BUILD.glob("lib*/**/libsysmat.so"), ""))


def pytest_addoption(parser):
    parser.addoption(
        "--cases",
        type=int,
        help="run only so many cases of each test, always the same; all, if it is of files, "
        "allocations or instruction sets",
    )


@pytest.hookimpl(trylast=True)  # after -m has chosen
def pytest_collection_modifyitems(config, items):
    most = config.getoption("--cases")
    if most is None:
        return
    seen, left_out = Counter(), set()
    for item in sorted(items, key=lambda item: zlib.crc32(item.nodeid.encode())):
        test = item.nodeid.partition("[")[0]
        seen[test] += 1
        is_whole = any(word in test for word in ("tests/io/", "allocation", "instruction_set"))
        if seen[test] > most and not is_whole:
            left_out.add(item)
    config.hook.pytest_deselected(items=list(left_out))
    items[:] = [item for item in items if item not in left_out]


def flags(options):
    words = []
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        if value is True:
            words.append(flag)
        elif isinstance(value, (list, tuple, np.ndarray)):
            words += [flag, ",".join(repr(float(v)) for v in value)]
        elif value is not None and value is not False:
            words += [flag, str(value)]
    return words


@functools.cache
def launcher(loads_opencl):
    pocl = ctypes.util.find_library("pocl") if loads_opencl and not IS_SANITIZED else None
    return Launcher(BUILD / "tests/launcher", os.environ | ({"LD_PRELOAD": pocl} if pocl else {}))


@functools.cache
def backends_with_a_device():
    return {d["backend"] for d in Programs(ROOT).json("devices") if "device" in d}


class Programs:
    """Runs the programs in one folder. Keyword arguments become flags."""

    def __init__(self, folder):
        self.folder = folder
        self.env = dict(os.environ)
        self.prefix = []
        self.defaults = {}
        self.last = None

    def command(self, program, *words, **options):
        return [*self.prefix, str(BUILD / "bin" / program), *map(str, words), *flags(options)]

    def run(self, program, *words, status=0, preexec_fn=None, **options):
        if self.prefix or preexec_fn or not (BUILD / "tests/launcher").exists():
            self.last = subprocess.run(
                self.command(program, *words, **options),
                cwd=self.folder,
                env=self.env,
                capture_output=True,
                text=True,
                check=False,
                timeout=280,
                preexec_fn=preexec_fn,
            )
        else:
            words = [program, *map(str, words), *flags(options)]
            self.last = launcher("opencl" in words).run(words, self.folder, self.env)
        assert self.last.returncode in np.atleast_1d(status), self.last.stderr
        assert "Sanitizer" not in self.last.stderr, self.last.stderr
        assert "runtime error" not in self.last.stderr, self.last.stderr
        return self.last

    def fails(self, program, *words, status=1, **options):
        """Returns the message of a run that must fail and leave no file behind."""
        before = set(self.folder.iterdir())
        message = self.run(program, *words, status=status, **options).stderr
        assert set(self.folder.iterdir()) == before
        return message

    def solve_until(self, step, **options):
        """Kills sysmat-solve at a step; see doubles/sudden_death.c. Step 0 counts them instead."""
        options["quiet"] = True
        words = [BUILD / "tests/sudden_death", str(step), "sysmat-solve", *flags(options)]
        self.last = subprocess.run(
            words, cwd=self.folder, env=self.env, capture_output=True, text=True, check=False
        )
        assert self.last.returncode == (-signal.SIGKILL if step else 0), self.last.stderr
        return step or int(self.last.stdout.split()[-1])

    def save(self, name, value):
        if not isinstance(value, np.ndarray):
            return value
        np.save(self.folder / name, value)
        return name

    def load(self, name):
        return np.load(self.folder / name)

    def json(self, *words, **options):
        return json.loads(self.run("sysmat", *words, json=True, **options).stdout)

    def gen(self, name="A.smx", **options):
        self.run("sysmat-gen", output=name, **options)
        return name

    def unfold(self, matrix="A.smx", **options):
        """Also leaves unfolded.npz. Ours go by a MAT-file, which takes no time to compress."""
        if not str(matrix).endswith(".smx"):
            self.run("sysmat", "convert", matrix, "unfolded.npz", **options)
            return scipy.sparse.load_npz(self.folder / "unfolded.npz").astype(np.float64)
        self.run("sysmat", "convert", matrix, "unfolded.mat", **options)
        whole = scipy.sparse.csr_matrix(scipy.io.loadmat(self.folder / "unfolded.mat")["A"])
        (self.folder / "unfolded.mat").unlink()
        scipy.sparse.save_npz(self.folder / "unfolded.npz", whole, compressed=False)
        return whole

    def matrix(self, name="A.smx", **options):
        return self.unfold(self.gen(name, **options))

    def _array_command(self, words, options):
        options = {k: self.save(f"{k}.npy", v) for k, v in {**self.defaults, **options}.items()}
        self.run(*words, output="out.npy", **options)
        return self.load("out.npy")

    def solve(self, data=None, matrix="A.smx", **options):
        return self._array_command(["sysmat-solve"], {"matrix": matrix, "data": data, **options})

    def project(self, image, matrix="A.smx", **options):
        words = ["sysmat", "project", self.save("in.npy", image)]
        return self._array_command(words, {"matrix": matrix, **options})

    def backproject(self, data, matrix="A.smx", **options):
        words = ["sysmat", "backproject", self.save("in.npy", data)]
        return self._array_command(words, {"matrix": matrix, **options})

    def read(self, source, **options):
        self.run("sysmat", "convert", source, "read.npy", **options)
        return self.load("read.npy")

    def phantom(self, name="shepp-logan", **options):
        self.run("sysmat", "phantom", name, output="phantom.npy", **options)
        return self.load("phantom.npy")

    def report(self, name="report.json"):
        return json.loads((self.folder / name).read_text())

    def use(self, backend):
        """Sends all later products and solves to a back end, or skips the test."""
        if backend.startswith("double"):
            modules = BUILD / "tests" / "double"
            if not (modules / "cuda.so").exists():
                pytest.skip("the CUDA toolkit's headers are absent")
            self.env["SYSMAT_MODULE_PATH"] = str(modules)
            self.defaults = {"backend": "cuda", "kernels": backend.split("-")[1]}
            return
        if backend == "opencl" and IS_SANITIZED:
            pytest.skip("PoCL's compiler leaks; the CUDA double runs the same code here")
        if backend != "cpu" and backend not in backends_with_a_device():
            pytest.skip(f"no {backend} device")
        self.defaults = {"backend": backend}
        if backend == "cuda":  # whose default kernels are chosen by a timing
            self.defaults["kernels"] = "lanes"


@pytest.fixture
def sm(tmp_path):
    return Programs(tmp_path)


@pytest.fixture(params=["cpu", "opencl", "double-library", "double-lanes", "cuda"])
def anywhere(request, sm):
    """The programs, on each back end in turn. The doubles stand in for CUDA's libraries."""
    sm.use(request.param)
    return sm


@pytest.fixture
def data():
    if not DATA.is_dir():
        pytest.skip("the public data sets are absent; set SYSMAT_DATA")
    return DATA


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture
def library():
    """The Python package, on the library of the build under test."""
    if IS_SANITIZED:
        pytest.skip("Python cannot load a sanitized library")
    return importlib.import_module("sysmat")


@pytest.fixture
def matrix(rng):
    dense = rng.integers(1, 100, (9, 7)) * (rng.uniform(size=(9, 7)) < 0.4)
    dense[-2:] = 0
    dense[0, 0] = 3
    return scipy.sparse.csr_matrix(dense.astype(float))


@pytest.fixture
def array(rng):
    return rng.integers(0, 120, (5, 6, 7)).astype(np.float32)
