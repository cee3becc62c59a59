"""Starts the programs under Open MPI, on this machine."""

import shutil
from pathlib import Path

import pytest
from conftest import BUILD, IS_SANITIZED

needs_mpi = pytest.mark.skipif(
    not shutil.which("mpirun") or not list(BUILD.glob("lib*/**/sysmat/mpi.so")) or IS_SANITIZED,
    reason="this build has no MPI",
)


def launch(sm, ranks):
    """Sends all later commands to so many ranks; 0 for plain runs."""
    sm.prefix = []
    if ranks:
        sm.prefix = ["mpirun", "--allow-run-as-root", "--oversubscribe", "--timeout", "120"]
        sm.prefix += ["-n", str(ranks)]
    sm.env |= {
        "OMPI_MCA_btl": "self,vader",
        "OMPI_MCA_pml": "ob1",
        "OMPI_MCA_mpi_yield_when_idle": "1",
        "OMPI_MCA_oob_tcp_if_include": "lo",
        "OMPI_MCA_odls_base_sigkill_timeout": "0",
        "HWLOC_COMPONENTS": "-opencl,-gl",
    }


def ranks_of(mpirun):
    """The process ids of the ranks that a running mpirun has started."""
    lists = Path(f"/proc/{mpirun.pid}/task").glob("*/children")
    return sorted(int(word) for path in lists for word in path.read_text().split())
