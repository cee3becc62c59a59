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
        code = next(text for text in functions if name in text.partition("\n")[0])
        registers = re.search(name + r".*\s+REG:(\d+)", usage)[1]
        row(f"instructions for each multiply-add in `{kernel}`, sm_80", 2.5, inner_loop(code))
        spills = len(re.findall(r"\b(?:LDL|STL)\b", code))
        row(f"its spills, with {registers} registers", 0, spills)


def traced(matrix, data, **options):
    how = {"backend": "opencl", "kernels": "lanes", "report": "report.json", "output": "x.raw"}
    program("sysmat-solve", matrix=matrix, data=data, **{"iterations": 1} | how | options)
    report = json.loads(Path("report.json").read_text())
    return report, report["iterations"][-1]


def run(bench):
    table("The GPU path, by counts", "count", "target", "reached")
    try:
        count_instructions()
    except ValueError:
        row("instructions: skipped, as nvcc or cuobjdump is absent", "", "")
    report, _ = traced("cube.smx", "y.npy")
    threads = [
        report["kernels_run"][k]["most_threads"] for k in ("project_tiles", "backproject_tiles")
    ]
    row("threads in a 512³ product", "over 200000", min(threads))
    row("device memory for 512³, MB", 300, report["device_bytes"] / 1e6)
    _, last = traced("cube.smx", "y.npy", algorithm="osem", subsets=16)
    row("launches in a 512³ OSEM iteration with 16 subsets", 64, last["kernel_launches"])
    row("its host waits", 1, last["host_waits"])
    _, last = traced("cube.smx", "y.npy", memory="32M", iterations=2)
    source = np.ones(int(last["uploaded_bytes"]), np.uint8)
    copy = source.copy()
    rate = seconds(lambda: np.copyto(copy, source), 5) / last["feed_seconds"]
    row("the host's rate of feeding a stream, over `memcpy`'s", 0.5, rate)
    program("sysmat-gen", ROOT / "matrices/ge-discovery-ste.ini", output="case.smx")
    facts = info("case.smx")
    np.save("ones.npy", np.ones(facts["rows"], np.float32))
    _, last = traced("case.smx", "ones.npy")
    row("launches in a Discovery STE MLEM iteration", 60, last["kernel_launches"])
    row("its multiply-adds, over those needed", 1.3, last["multiply_adds"] / 2 / facts["nonzeros"])
    gpu_counts.run({"512³": ("cube.smx", 400), "Discovery STE": ("case.smx", 40)})
