"""Scans of a real size: weights that are never stored, and long stacks."""

import json
from pathlib import Path

import numpy as np
from measure import THREADS, megabytes, program, row, seconds, table

import sysmat

WIDE = {"geometry": "parallel", "image": 2048, "views": 1501, "bins": 2048, "center": 1030.3}
CONE = {"geometry": "cone", "model": "footprint", "image": 256, "views": 359, "bins": 256}
CONE |= {
    "rows": 256,
    "bin-width": 2,
    "center": 129.3,
    "source-origin": 512,
    "source-detector": 1024,
}


def write_recipe(name, keys):
    Path(name).write_text("".join(f"{key} = {value}\n" for key, value in keys.items()))
    return name


def peak(recipe, shape, **options):
    np.save("ones.npy", np.ones(shape, np.float32))
    return megabytes(
        "sysmat-solve", matrix=recipe, data="ones.npy", iterations=0, output="x.raw", **options
    )


def rtk_geometry(views):
    import itk
    from itk import RTK

    itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(THREADS)
    geometry = RTK.ThreeDCircularProjectionGeometry.New()
    for view in range(views):
        geometry.AddProjection(512, 1024, 360 * view / views, -3.6, 0)
    return geometry


def rtk_image(depth, step):
    import itk

    made = itk.image_from_array(np.ones((depth, 256, 256), np.float32))
    made.SetSpacing([step] * 3)
    made.SetOrigin([-127.5 * step] * 3)
    return made


def joseph_pair(views):
    """RTK's seconds for both products of the cone case, from so many of its views."""
    import itk
    from itk import RTK

    geometry, image = rtk_geometry(views), rtk_image
    kind, spent = itk.Image[itk.F, 3], 0
    for product, inputs in [
        (RTK.JosephForwardProjectionImageFilter, (image(views, 2), image(256, 1))),
        (RTK.JosephBackProjectionImageFilter, (image(256, 1), image(views, 2))),
    ]:
        stage = product[kind, kind].New()
        stage.SetInput(0, inputs[0])
        stage.SetInput(1, inputs[1])
        stage.SetGeometry(geometry)
        spent += seconds(stage.Update)
    return spent * CONE["views"] / views


def run(bench):
    table("From a recipe: MLEM", "case", "s", "times the baseline", "MB")
    wide = write_recipe("wide.ini", WIDE)
    count = json.loads(program("sysmat-gen", wide, dry_run="yes", json="yes").stdout)["nonzeros"]
    matrix = sysmat.load(wide, backend="cpu")
    spent, ratio = bench.speed(matrix, 8, count, iterations=3, memory="2G")
    row("2048², 1501 views, 8 slices", spent / 1e3, ratio, peak(wide, (1501, 8, 2048), memory="2G"))
    cone = write_recipe("cone.ini", CONE)
    spent, ratio = bench.speed(cone, nonzeros=256**3 * 359, iterations=3)
    row("cone 256³, in voxel-views", spent / 1e3, ratio, peak(cone, (359, 256, 256)))
    try:
        theirs = joseph_pair(36)
        print(f"\nRTK's Joseph pair: {theirs:.0f} s, {1e3 * theirs / spent:.1f} times as long.")
    except ImportError as error:
        print(f"\nRTK is not installed: {error}")

    table("A stack of 256² slices with 256 views: one iteration", "slices", "s", "MB")
    program("sysmat-gen", geometry="parallel", image=256, views=256, bins=256, output="case.smx")
    for slices in (300, 3000):
        np.lib.format.open_memmap("stack.npy", "w+", np.float32, (256, slices, 256))[:] = 1
        solve, used = {"matrix": "case.smx", "data": "stack.npy", "output": "x.h5"}, []
        spent = seconds(
            lambda s=solve, u=used: u.append(megabytes("sysmat-solve", iterations=1, **s))
        )
        row(slices, spent, used[0])
