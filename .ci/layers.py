"""Fails if an include points up the layers, or sideways, or if includes form a circle.

It also fails if any file but sysmat/base/platform.c uses what only Linux or its C library has.
"""

import graphlib
import re
import sys
from pathlib import Path

# From the bottom. A folder may include itself, and any of a lower line, but never across TOWERS.
LAYERS = """
    sysmat
    sysmat/base sysmat/model
    sysmat/geometry
    sysmat/matrix sysmat/phantoms
    sysmat/operator
    sysmat/cpu
    gpu io/file solvers/base solvers/image
    io/smx io/matlab io/arrays io/hdf5 io/emission io/text
    io/scans io/dicom solvers/iterative solvers/analytic
    io solvers
    io/list_mode
    recon/options recon/prepare
    recon/evidence
    recon/source
    recon/geometry
    recon/input
    recon/system
    recon/plan
    recon/problem
    recon/run
    recon/tools
    api
    cli
"""
TOWERS = {"gpu", "io", "solvers"}
HEIGHT = {folder: i for i, line in enumerate(LAYERS.splitlines()) for folder in line.split()}

LINUX_ONLY = re.compile(
    r"""<(linux/\w+|malloc|endian|byteswap|sys/(vfs|statfs|syscall|sysinfo|prctl|auxv|sendfile))\.h>
    | \b(fallocate|posix_fa(llocate|dvise)|f?statfs|madvise|mremap|mallopt|malloc_trim|syscall
        |sync_file_range|syncfs|fdatasync|renameat2|copy_file_range|memfd_create|statx|pipe2|dup3
        |sched_[gs]etaffinity|sched_getcpu|get_nprocs|getrandom|getauxval|secure_getenv
        |pthread_(barrier_\w+|spin_\w+|condattr_setclock|\w+_np)|clock_nanosleep|sem_init
        |memrchr|mempcpy|rawmemchr|strchrnul|strverscmp|qsort_r|reallocarray|sincosf?|exp10f?)\(
    | \b(cpu_set_t|st_[amc]tim|O_(TMPFILE|DIRECT|PATH|NOATIME)|F_OFD_\w+|MAP_(POPULATE|HUGETLB)
        |CLOCK_(BOOTTIME|\w+_COARSE)|__linux__)\b
    | "/?(proc|sys)[/"]""",
    re.X,
)
EXCEPTIONS = {
    # These two parse the files of /proc and /sys, which sm_open_system_file opens for them.
    "sysmat/base/machine.c": r'"/?proc[/"]',
    "sysmat/base/numa.c": r'"/?sys[/"]',
    "cli/waiting.c": r"secure_getenv\(",  # it must be in the programs, and not in the library
    "sysmat/base/platform.c": ".*",
}


def layer_of(folder: str) -> str:
    """The CPU's operators have a folder each, and are one layer."""
    return "sysmat/cpu" if folder.startswith("sysmat/cpu/") else folder


def may_include(own: str, other: str) -> bool:
    own, other = layer_of(own), layer_of(other)
    towers = {own.split("/")[0], other.split("/")[0]}
    return own == other or (HEIGHT[other] < HEIGHT[own] and len(towers & TOWERS) < 2)


faults, needs = [], {}
for path in (
    p for top in [*TOWERS, "sysmat", "recon", "api", "cli"] for p in Path(top).rglob("*.[ch]*")
):
    for use in LINUX_ONLY.finditer(path.read_text()):
        if not re.fullmatch(EXCEPTIONS.get(str(path), ""), use[0]):
            faults.append(f"{path} uses {use[0]}, which belongs in sysmat/base/platform.c")
    for header in map(Path, re.findall(r'^#include "(.+)"', path.read_text(), re.M)):
        if not may_include(str(path.parent), str(header.parent)):
            faults.append(f"{path} may not include {header}")
        if header.with_suffix("") != path.with_suffix(""):
            needs.setdefault(path.with_suffix(""), set()).add(header.with_suffix(""))
try:
    graphlib.TopologicalSorter(needs).prepare()
except graphlib.CycleError as error:
    faults.append(f"a circle of includes: {' '.join(map(str, error.args[1]))}")
print("\n".join(faults) or "includes point down")
sys.exit(bool(faults))
