"""Builds the manylinux wheel, on Debian 12: wheel_builder.py FOLDER.

This system's GCC compiles sysmat with its usual flags, against an old C library. The libraries go
inside the wheel under private names, with their licences.
"""

import platform
import shutil
import sys
import tempfile
from pathlib import Path

import wheel_libraries
from old_platform import BUILD, HERE, TAG, cmake_settings, run
from wheel_libraries import HEADERS, LIBRARIES, LICENCES

ROOT = HERE.parent
# The modules take these from the machine that has their drivers.
DRIVERS = ["libOpenCL.so*", "libmpi*.so*", "libcu*.so*", "libnv*.so*"]


def compile_sysmat(folder: Path) -> Path:
    settings = cmake_settings() | {"OpenCL_INCLUDE_DIR": str(HEADERS)}
    options = [f"cmake.define.{name}={value}" for name, value in settings.items()]
    options.append(f"build-dir={BUILD}")
    pip = [sys.executable, "-m", "pip", "wheel", "--no-deps", "--no-build-isolation"]
    run(
        *pip,
        *(f"--config-settings={option}" for option in options),
        ROOT,
        f"--wheel-dir={folder}",
        PKG_CONFIG_LIBDIR=LIBRARIES / "pkgconfig",
        PKG_CONFIG_PATH="",
    )
    return next(folder.glob("*.whl"))


def bundle_libraries(wheel: Path, folder: Path) -> Path:
    """auditwheel refuses a wheel that needs a newer symbol than the platform has."""
    repair = [sys.executable, "-m", "auditwheel", "repair", f"--plat={TAG}", "--only-plat"]
    excluded = [f"--exclude={driver}" for driver in DRIVERS]
    run(*repair, *excluded, wheel, "-w", folder, AUDITWHEEL_LD_LIBRARY_PATH=LIBRARIES)
    return next(folder.glob("*.whl"))


def add_licences(wheel: Path, work: Path, out: Path) -> str:
    run(sys.executable, "-m", "wheel", "unpack", wheel, "-d", work)
    (tree,) = work.iterdir()
    shutil.copytree(LICENCES, next(tree.glob("*.dist-info")) / "licenses", dirs_exist_ok=True)
    return run(sys.executable, "-m", "wheel", "pack", tree, "-d", out)


def main() -> None:
    if platform.machine() != "x86_64" or not shutil.which("apt-get"):
        sys.exit("The wheel is built on Debian 12 for x86-64. Here, use `pip install .`.")
    out = Path(sys.argv[1])
    out.mkdir(exist_ok=True)
    for old in out.glob("sysmat-*.whl"):
        old.unlink()
    wheel_libraries.gather()
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        whole = bundle_libraries(compile_sysmat(work / "plain"), work / "whole")
        print(add_licences(whole, work / "tree", out), end="")


if __name__ == "__main__":
    main()
