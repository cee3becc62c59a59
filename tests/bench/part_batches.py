"""Sixteen right-hand sides for generated volumes, beside one at a time."""

import time

import numpy as np
from measure import row, table

import sysmat


def volumes(size):
    cone = {"geometry": "cone", "image": (size,) * 3, "views": size, "rows": size, "bins": size}
    cone |= {"source_origin": 4 * size, "source_detector": 6 * size, "bin_width": 1.5}
    cone |= {"model": "siddon"}
    rings = size // 6
    pet = {"geometry": "pet", "rings": rings, "detectors": 4 * size, "bins": 2 * size - 1}
    pet |= {"ring_radius": 4 * size, "ring_pitch": 4, "pixel": (2.5, 2.5, 2)}
    pet |= {"image": (2 * size, 2 * size, 2 * rings - 1)}
    return {
        "cone": cone,
        "cone, no symmetry": cone | {"symmetry": "off"},
        "PET": pet,
        "PET, no symmetry": pet | {"symmetry": "off"},
    }


def iteration_times(matrix, iterations):
    """The median seconds of an iteration of MLEM, for one set of data and for sixteen."""

    def median(data):
        ends = []
        sysmat.solve(
            matrix,
            data,
            algorithm="mlem",
            iterations=iterations + 1,
            callback=lambda _: ends.append(time.perf_counter()),
        )
        return float(np.median(np.diff(ends)))

    data = np.ones((16, *matrix.data_shape), "f4")
    return median(data[0]), median(data)


def run(bench, size=48):
    table("Sixteen right-hand sides", "matrix", "one, ms", "sixteen, ms", "over one by one")
    for name, scan in volumes(size).items():
        one, many = iteration_times(sysmat.generate(**scan, backend="cpu"), 6)
        row(name, 1e3 * one, 1e3 * many, 16 * one / many)
