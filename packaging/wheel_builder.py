"""Builds the manylinux wheel, on Debian or Ubuntu: wheel_builder.py FOLDER.

The libraries go inside it under private names, with their licences. Those that serve only features
that we never use are left out: their callers are linked to functions that return 0.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# For HDF5's S3 driver, encrypted ZIP files, and TIFF's 1-bit JBIG codec, which is under the GPL.
UNUSED = re.compile(r"lib(curl|crypto|jbig)\b")
# The modules take these from the machine that has their drivers.
DRIVERS = ["libOpenCL.so*", "libmpi*.so*", "libcu*.so*", "libnv*.so*"]
STAND_IN = "libsysmat_unused.so"


def run(*words: str | Path, **variables: str) -> str:
    command = list(map(str, words))
    return subprocess.check_output(command, text=True, env=os.environ | variables)


def needs_of(library: Path) -> dict[str, Path]:
    return {name: Path(path) for name, path in re.findall(r"(\S+) => (/\S+)", run("ldd", library))}


def symbols(library: Path, which: str) -> set[tuple[str, str]]:
    """Names, with their versions."""
    return set(re.findall(r" (\w+)(?:@+(\S+))?$", run("nm", "-D", which, library), re.M))


def cut_unused(needed: dict[str, Path], folder: Path) -> None:
    """Leaves copies of the libraries that need an unused one, which need the stand-in instead."""
    versions: dict[str, set[str]] = defaultdict(set)
    for name, path in needed.items():
        direct = [] if UNUSED.match(name) else run("patchelf", "--print-needed", path).split()
        for unused in filter(UNUSED.match, direct):
            if not (folder / name).exists():
                shutil.copy(path, folder / name)
            run("patchelf", "--replace-needed", unused, STAND_IN, folder / name)
            for symbol, version in symbols(path, "-u") & symbols(needed[unused], "--defined-only"):
                versions[version or "UNUSED"].add(symbol)
    names = sorted(set().union(*versions.values()))
    (folder / "unused.c").write_text(
        "".join(f"long {name}(void) {{ return 0; }}\n" for name in names)
    )
    script = "".join(f"{key} {{ {'; '.join(sorted(own))}; }};\n" for key, own in versions.items())
    (folder / "unused.map").write_text(script)
    linking = f"-Wl,-soname,{STAND_IN},--version-script,{folder}/unused.map"
    run("cc", "-shared", "-fPIC", linking, folder / "unused.c", "-o", folder / STAND_IN)


def add_licences(tree: Path, needed: dict[str, Path]) -> None:
    folder = next(tree.glob("*.dist-info")) / "licenses"
    folder.mkdir(exist_ok=True)
    bundled = {path.name.split("-")[0] for path in tree.glob("sysmat.libs/*")}
    for name, path in needed.items():
        if re.split(r"[-.]", name)[0] in bundled:
            package = run("dpkg-query", "-S", f"*/{path.resolve().name}").split(":")[0]
            text = Path("/usr/share/doc", package, "copyright").read_text()
            (folder / f"{package}.txt").write_text(text)
            for common in re.findall(r"/usr/share/common-licenses/[\w.-]*\w", text):
                if Path(common).exists():
                    shutil.copy(common, folder)


def unpack(wheel: Path, folder: Path) -> Path:
    run(sys.executable, "-m", "wheel", "unpack", wheel, "-d", folder)
    return next(folder.iterdir())


def main() -> None:
    out = Path(sys.argv[1])
    with tempfile.TemporaryDirectory() as name:
        work = Path(name)
        run(sys.executable, "-m", "pip", "wheel", "--no-deps", ROOT, "-w", work / "plain")
        (plain,) = work.glob("plain/*.whl")
        needed = needs_of(unpack(plain, work / "first") / "sysmat/lib/libsysmat.so")
        (work / "cut").mkdir()
        cut_unused(needed, work / "cut")
        repair = ["-m", "auditwheel", "repair", *(f"--exclude={driver}" for driver in DRIVERS)]
        run(
            sys.executable,
            *repair,
            plain,
            "-w",
            work / "whole",
            AUDITWHEEL_LD_LIBRARY_PATH=f"{work}/cut",
            LD_LIBRARY_PATH=f"{work}/cut",
        )
        tree = unpack(next(work.glob("whole/*.whl")), work / "second")
        add_licences(tree, needed)
        out.mkdir(exist_ok=True)
        for old in out.glob("sysmat-*.whl"):
            old.unlink()
        print(run(sys.executable, "-m", "wheel", "pack", tree, "-d", out), end="")


if __name__ == "__main__":
    main()
