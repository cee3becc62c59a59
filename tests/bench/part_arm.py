"""Counts the instructions in the inner loops of the portable and the NEON kernels, both for ARM.

Nothing is run or timed. It needs the build that `./bootstrap arm` leaves. Given object files as
arguments, this file lists each of their inner loops, which is how the kernels are tuned.
"""

import json
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

BUILD = Path(__file__).resolve().parents[2] / "build-arm"
# A name, the source, and the ending of the build's target.
KERNELS = [
    ("dense 2D", "dense_2d/product", "_8"),
    ("tiled sparse", "tiled_sparse/product", "_8"),
    ("tiled sparse, runs", "tiled_sparse/run", ""),
    ("block-sparse rows", "bsr/row", ""),
    ("footprint", "footprint/column", ""),
    ("Fourier gridding", "fourier/gridding", ""),
    ("voxel-driven", "voxel_driven/tile", ""),
    ("helical FBP", "helix/helix", ""),
    ("list mode", "list_mode/sweep", ""),
    ("plane crossings", "plane_crossings/walk", ""),
    ("time of flight", "time_of_flight/segment", ""),
    ("SPECT", "spect/view", ""),
]


class Loop(NamedTuple):
    place: str
    instructions: int
    multiply_adds: int  # of four floats each; a multiplication alone counts as one
    stack: int  # loads and stores there, which are spills unless an array is meant to be there


def functions_in(path):
    listing = subprocess.check_output(
        ["aarch64-linux-gnu-objdump", "-d", "--no-show-raw-insn", path], text=True
    )
    for name, body in re.findall(r"^\w+ <(.+)>:\n((?:.+\n)+)", listing, re.M):
        yield name, [(int(at, 16), text) for at, text in re.findall(r"^ *(\w+):\t(.+)", body, re.M)]


def inner_loops(path):
    """The stretches that end in a branch to their own start, and that hold no other branch."""
    for name, code in functions_in(path):
        for end, last in code:
            branch = re.match(r"(?:b\.\w+|[ct]bn?z)\t(?:.*, )?(\w+) <", last)
            if not branch or int(branch[1], 16) > end:
                continue
            start = int(branch[1], 16)
            body = [text for at, text in code if start <= at <= end and not text.startswith("nop")]
            if any(re.match(r"(b|b\.\w+|[ct]bn?z|ret)\b", text) for text in body[:-1]):
                continue
            products = sum(bool(re.match(r"fm(la|ls|ul)\tv\d+\.4s", text)) for text in body)
            if products > 0:
                stack = sum("[sp" in text for text in body)
                yield Loop(f"{name} at {start:x}", len(body), products, stack)


def optimised_loops(source, target, folder):
    """The tests' build does not optimise the portable kernels, so this compiles those again."""
    entry = next(
        entry
        for entry in json.loads((BUILD / "compile_commands.json").read_text())
        if f"kernels_{target}.dir/sysmat/cpu/{source}_kernels.c" in entry["command"]
    )
    words = shlex.split(entry["command"])
    if target.startswith("neon"):
        return list(inner_loops(BUILD / words[words.index("-o") + 1]))
    words[words.index("-o") + 1] = f"{folder}/kernel.o"
    subprocess.run([*words, "-O3"], cwd=BUILD, check=True)
    return list(inner_loops(f"{folder}/kernel.o"))


def summary(loops):
    products = sum(loop.multiply_adds for loop in loops)
    instructions = sum(loop.instructions for loop in loops)
    return f"{instructions / products:.1f} | {sum(loop.stack for loop in loops) / products:.2f}"


def run(_bench):
    if not (BUILD / "compile_commands.json").exists():
        print("\nARM: skipped; run ./bootstrap arm first")
        return
    print("\nFor each multiply-add of four floats, over all of a kernel's inner loops:\n")
    print("| kernel | portable: instructions | on the stack | NEON: instructions | on the stack |")
    print("|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name, source, ending in KERNELS:
            both = [optimised_loops(source, isa + ending, folder) for isa in ("portable", "neon")]
            print(f"| {name} | {summary(both[0])} | {summary(both[1])} |", flush=True)


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        print(f"{argument}: instructions, multiply-adds, stack")
        for each in inner_loops(argument):
            print(*each)
    if not sys.argv[1:]:
        run(None)
