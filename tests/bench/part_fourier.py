"""The fourier model on wide scans: SIRT beside the baseline, and pwls beside gridrec."""

import json

import numpy as np
from measure import CUBE, megabytes, program, row, seconds, table
from part_scans import WIDE, write_recipe
from reference import deviation
from wide_scan import write_scan

import sysmat


def sirt(bench, name, scan, slices, iterations):
    recipe = write_recipe("fourier.ini", scan | {"model": "fourier"})
    count = json.loads(program("sysmat-gen", recipe, dry_run="yes", json="yes").stdout)["nonzeros"]
    matrix = sysmat.load(recipe, backend="cpu")
    spent, ratio = bench.speed(matrix, slices, count, iterations=iterations, algorithm="sirt")
    np.save("ones.npy", np.ones((scan["views"], slices, scan["bins"]), np.float32))
    flags = {"matrix": recipe, "data": "ones.npy", "algorithm": "sirt", "output": "x.raw"}
    row(name, spent, ratio, megabytes("sysmat-solve", iterations=1, **flags))


def run_sirt(bench):
    table("SIRT with the fourier model", "case", "ms", "times the baseline", "MB")
    sirt(bench, "2048², 1501 views, shifted axis, 8 slices", WIDE, 8, 5)
    sirt(bench, "512³, 16 slices", CUBE, 16, 15)
    sirt(bench, "512³, one slice", CUBE, 1, 31)


def run(bench):
    run_sirt(bench)
    table("Whole commands on 16 slices of 2048², 1501 views", "case", "figure")
    write_scan("wide.h5", 2048, 1501, 16)

    def solve(output, **flags):
        program("sysmat-solve", data="wide.h5", backend="cpu", output=output, **flags)

    gridrec = seconds(lambda: solve("x.tif", algorithm="gridrec"), 3)
    pwls = seconds(lambda: solve("x.tif", algorithm="pwls"))
    row("`gridrec`, s", gridrec)
    row("`pwls` to its optimum, s", pwls)
    row("`pwls` over `gridrec`", pwls / gridrec)
    solve("fourier.npy", algorithm="pwls", slices=0)
    solve("strip.npy", algorithm="pwls", slices=0, model="strip", iterations=40)
    apart = deviation(np.load("fourier.npy"), np.load("strip.npy"))
    row("one slice's percent from 40 iterations with the strip model", 100 * apart)
