"""What can be counted of the GPU path without a card. No figure here is a GPU's speed."""

import json
import re
import subprocess
import sys
from pathlib import Path

import gpu_counts
import numpy as np
from measure import ROOT, info, program, row, seconds, table

INSTRUCTION = re.compile(r"^\s+/\*([0-9a-f]{4,})\*/\s+(?:@!?U?P\d+ )?(\S+)(.*?);", re.M)


def machine_code(*flags):
    (tool,) = Path(sys.prefix).glob("lib/*/site-packages/nvidia/**/bin/cuobjdump")
    (module,) = ROOT.glob("build/lib*/**/sysmat/cuda.so")
    command = [tool, "-arch", "sm_80", *flags, module]
    environment = {"PATH": str(tool.parent)}
    return subprocess.run(
        command, check=True, capture_output=True, text=True, env=environment
    ).stdout


def inner_loop(code):
    """Instructions for each multiply-add, in the shortest loop that has a quad's 32."""
    listing = [(int(at, 16), name, rest) for at, name, rest in INSTRUCTION.findall(code)]
    loops = [
        [other for place, other, _ in listing if int(rest, 16) <= place <= at]
        for at, name, rest in listing
        if name == "BRA" and re.fullmatch(r" 0x\w+ ?", rest) and int(rest, 16) < at
    ]
    loop = min((loop for loop in loops if loop.count("FFMA") >= 32), key=len)
    return len(loop) / loop.count("FFMA")


def count_instructions():
    functions = machine_code("-sass").split("Function : ")
    usage = machine_code("-res-usage")
    for kernel in ("project_tiles", "backproject_tiles"):
        name = f"{len(kernel)}{kernel}"
        (code,) = (text for text in functions if name in text.partition("\n")[0])
        registers = re.search(name + r".*\s+REG:(\d+)", usage)[1]
        row(f"instructions for each multiply-add in `{kernel}`, sm_80", inner_loop(code))
        spills = len(re.findall(r"\b(?:LDL|STL)\b", code))
        row(f"its spills, with {registers} registers", spills)


def traced(matrix, data, **options):
    how = {"backend": "opencl", "kernels": "lanes", "report": "report.json", "output": "x.raw"}
    program("sysmat-solve", matrix=matrix, data=data, **{"iterations": 1} | how | options)
    report = json.loads(Path("report.json").read_text())
    return report, report["iterations"][-1]


def run(bench):
    table("The GPU path, by counts", "count", "value")
    try:
        count_instructions()
    except ValueError:
        row("instructions: skipped, as cuobjdump or the code for sm_80 is absent", "")
    report, _ = traced("cube.smx", "y.npy")
    threads = [
        report["kernels_run"][k]["most_threads"] for k in ("project_tiles", "backproject_tiles")
    ]
    row("threads in a 512³ product", min(threads))
    row("device memory for 512³, MB", report["device_bytes"] / 1e6)
    _, last = traced("cube.smx", "y.npy", algorithm="osem", subsets=16)
    row("launches in a 512³ OSEM iteration with 16 subsets", last["kernel_launches"])
    row("its host waits", last["host_waits"])
    _, last = traced("cube.smx", "y.npy", memory="32M", iterations=2)
    source = np.ones(int(last["uploaded_bytes"]), np.uint8)
    copy = source.copy()
    rate = seconds(lambda: np.copyto(copy, source), 5) / last["feed_seconds"]
    row("the host's rate of feeding a stream, over `memcpy`'s", rate)
    program("sysmat-gen", ROOT / "matrices/ge-discovery-ste.ini", output="case.smx")
    # An iteration of the Discovery STE would take OpenCL on a CPU many minutes.
    reports = gpu_counts.run({"512³": ("cube.smx", 400), "Discovery STE": ("case.smx", 40)})
    if not reports:
        return
    last = reports["Discovery STE"]["iterations"][-1]
    table("The Discovery STE, by counts", "count", "value")
    row("launches in an MLEM iteration", last["kernel_launches"])
    needed = 2 * info("case.smx")["nonzeros"]
    row("its multiply-adds, over those needed", last["multiply_adds"] / needed)
