"""The plain POSIX fallbacks of sysmat/base/platform.c, which other systems than Linux get."""

import fcntl

import numpy as np
import pytest
from conftest import Programs
from reference import PARALLEL


@pytest.fixture
def posix(tmp_path):
    programs = Programs(tmp_path)
    programs.prefix = ["env", "SYSMAT_PLAIN_POSIX=1"]
    programs.defaults = {"backend": "cpu"}
    return programs


def test_the_platform_is_printed(sm, tmp_path):
    sm.prefix = ["env", "SYSMAT_PLAIN_POSIX=1", "OCL_ICD_VENDORS=" + str(tmp_path)]
    assert sm.json("devices")[0]["platform"] == "posix"
    del sm.prefix[1]
    assert sm.json("devices")[0]["platform"] == "linux"


def test_a_stored_and_streamed_matrix_gives_the_same_bytes(sm, posix, rng):
    sm.gen("linux.smx", **PARALLEL)
    posix.gen(**PARALLEL)
    assert (sm.folder / "A.smx").read_bytes() == (sm.folder / "linux.smx").read_bytes()
    y = rng.uniform(size=(20, 35))
    job = {"iterations": 2, "memory": 1, "threads": 2}
    assert np.array_equal(posix.solve(y, **job), sm.solve(y, backend="cpu", **job))


def test_a_large_output_grows_slab_by_slab_and_is_locked(sm, posix, rng):
    sm.gen(**PARALLEL | {"image": 256, "pixel": 0.1, "model": "pixel", "views": 4})
    y = rng.uniform(size=(4, 20, 35))
    job = {"algorithm": "fbp", "memory": "8M", "threads": 2}
    assert np.array_equal(posix.solve(y, **job), sm.solve(y, backend="cpu", **job))
    with (sm.folder / ".x.npy.unfinished").open("w") as held:
        fcntl.lockf(held, fcntl.LOCK_EX)
        job |= {"matrix": "A.smx", "data": "data.npy", "output": "x.npy", "backend": "cpu"}
        assert "another run is writing it" in posix.fails("sysmat-solve", **job)
