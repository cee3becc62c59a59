"""Runs clang-tidy once on each source of a build, and on those that are built apart from it."""

import json
import os
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

# Steps that the analyser takes through one function. Its own default is 225,000.
BUDGET = ["-Xclang", "-analyzer-config", "-Xclang", f"max-nodes={os.getenv('TIDY_NODES', '50000')}"]


def flags_by_file(build: Path) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for entry in json.loads((build / "compile_commands.json").read_text()):
        # Of a kernel's many compilations, the one for 8 floats and AVX2 has the most code.
        is_wanted = entry["file"] not in found or "avx2_8" in entry["command"]
        if (
            is_wanted
            and entry["file"].endswith((".c", ".cpp"))
            and not Path(entry["file"]).is_relative_to(build)
        ):
            words = shlex.split(entry["command"])
            words = [word for word in words if word != "-fschedule-insns"]  # GCC's alone
            found[entry["file"]] = [*words[1 : words.index("-o")], "-Wno-pass-failed"]
    octave = subprocess.check_output(["mkoctfile", "-p", "OCTINCLUDEDIR"], text=True).strip()
    apart = ["examples/reconstruct.c", "bindings/matlab/sysmat_mex.c"]
    for file in [*apart, *map(str, Path("tests/bench").glob("*.c"))]:
        found[file] = [
            "-std=c11",
            "-D_GNU_SOURCE",
            "-Wall",
            "-Wextra",
            "-fopenmp",
            "-idirafter",
            "sysmat",
            "-isystem",
            octave,
        ]
    return found


def is_clean(file: str, flags: list[str]) -> bool:
    result = subprocess.run(
        ["clang-tidy", "--quiet", file, "--", *flags, *BUDGET],
        capture_output=True,
        text=True,
        check=False,
    )
    if result.returncode:
        print(result.stdout or result.stderr, flush=True)
    return result.returncode == 0


if __name__ == "__main__":
    files = flags_by_file(Path(sys.argv[1]).resolve())
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        clean = sum(pool.map(is_clean, files, files.values()))
    print(f"clang-tidy: {clean} of {len(files)} files are clean")
    sys.exit(clean < len(files))
