"""The platform of manylinux_2_28, and the flags with which this system's GCC compiles for it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
TAG = "manylinux_2_28_x86_64"
# Kept between builds of the wheel.
FOLDER = HERE.parent / "build-wheel-libraries"
# As deep as `build`, so that a compiler cache can give it the CUDA kernels of that.
BUILD = HERE.parent / "build-wheel"
PLATFORM = FOLDER / "platform"
SYSROOT = PLATFORM / "x86_64-conda-linux-gnu/sysroot"
PREFIX = FOLDER / "prefix"  # where the wheel's libraries are installed

_CXX_HEADERS = PLATFORM / "x86_64-conda-linux-gnu/include/c++/8.5.0"
# Debian's GCC looks in this system's folders first, in spite of --sysroot. -B and -L precede them.
C_FLAGS = [f"--sysroot={SYSROOT}", f"-B{SYSROOT}/usr/lib64"]
CXX_FLAGS = [
    *C_FLAGS,
    "-nostdinc++",
    f"-isystem{_CXX_HEADERS}",
    f"-isystem{_CXX_HEADERS}/x86_64-conda-linux-gnu",
]
LINK_FLAGS = [
    *C_FLAGS,
    *(f"-L{folder}" for folder in (PREFIX / "lib", PLATFORM / "lib", SYSROOT / "usr/lib64")),
    f"-Wl,-rpath-link,{PREFIX}/lib:{PLATFORM}/lib:{SYSROOT}/lib64",
    # The libraries of drivers, such as MPI's, are this system's, and stay out of the wheel.
    "-Wl,--allow-shlib-undefined",
]


def run(*words: str | Path, folder: Path | None = None, **variables: str | Path) -> str:
    """Returns what a command prints, which is shown only if it fails."""
    command = list(map(str, words))
    environment = os.environ | {name: str(value) for name, value in variables.items()}
    result = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if result.returncode != 0:
        printed = result.stdout[-6000:] + result.stderr[-6000:]
        sys.exit(f"{printed}\nThis failed: {' '.join(command)}")
    return result.stdout


def install_from_conda_forge(prefix: Path, *arguments: str | Path) -> None:
    if not shutil.which("micromamba"):
        sys.exit(
            "The wheel is built against conda-forge's old C library, which micromamba fetches. "
            "Put micromamba on the PATH (it is one file, and needs no root), or build for this "
            "system alone with `pip install .`."
        )
    channel = ["--override-channels", "--channel", "conda-forge"]
    run("micromamba", "create", "--yes", "--prefix", prefix, *channel, *arguments)


def cmake_settings() -> dict[str, str]:
    """For a project that is to see only the platform and the wheel's libraries."""
    settings = {
        "CMAKE_C_FLAGS": " ".join(C_FLAGS),
        "CMAKE_CXX_FLAGS": " ".join(CXX_FLAGS),
        "CMAKE_PREFIX_PATH": str(PREFIX),
    }
    for kind in ("EXE", "SHARED", "MODULE"):
        settings[f"CMAKE_{kind}_LINKER_FLAGS"] = " ".join(LINK_FLAGS)
    return settings
