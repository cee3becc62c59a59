"""fdk on a helix beside fdk on a circle, for each voxel and view that meet."""

import numpy as np
from measure import program, row, seconds, table


def meetings(scan):
    """Counts the pairs of a voxel and a view whose ray is on the detector, from a sample."""
    rng = np.random.default_rng(0)
    size = np.array(scan["image"].split("x"), float)
    x, y, z = (rng.uniform(-0.5, 0.5, (200000, 3)) * size).T
    turns = rng.uniform(-0.5, 0.5, len(x)) * scan["range"] / 360
    c, s = np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)
    depth = 1 + (y * c - x * s) / scan["source_origin"]
    is_met = abs(x * c + y * s) < depth * scan["bins"] / 2
    is_met &= abs(z - scan.get("helix", 0) * turns) < depth * scan["rows"] / 2
    return is_met.mean() * size.prod() * scan["views"]


def rate(width, height, rows, pitch, isa):
    """Of a whole command, in 1e9 meetings a second. A turn has 1.5 views for each bin."""
    turns = (height + rows) / pitch if pitch else 1
    scan = {"geometry": "cone", "image": f"{width}x{width}x{height}", "bins": width, "rows": rows}
    scan |= {"source_origin": 2 * width, "source_detector": 4 * width, "bin_width": 2, "pixel": 1}
    scan |= {"views": int(1.5 * width * turns), "range": 360 * turns}
    scan |= {"helix": pitch} if pitch else {}
    program("sysmat-gen", model="footprint", output="cone.smx", **scan)
    np.save("ones.npy", np.ones((scan["views"], rows, width), np.float32))
    flags = {"matrix": "cone.smx", "data": "ones.npy", "algorithm": "fdk", "backend": "cpu"}
    spent = seconds(lambda: program("sysmat-solve", output="x.raw", isa=isa, **flags), 3)
    return meetings(scan) / spent / 1e9


def compare(width, isa="auto", helices=((64, 1), (32, 1), (64, 0.5), (64, 1.4))):
    height = width // 2
    circle = rate(width, height, height, 0, isa)
    row(f"circle, {height} rows, {isa}", circle, 1.0)
    for rows, pitch in helices:
        helix = rate(width, height, rows, pitch * rows, isa)
        row(f"helix, {rows} rows, rising by {pitch} of them, {isa}", helix, helix / circle)


def run(_bench):
    table("fdk on 384 x 384 x 192 voxels", "case", "1e9 meetings a second", "over the circle")
    compare(384)
