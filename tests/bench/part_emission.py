"""What the factors of the model cost."""

import numpy as np
from measure import ROOT, row, table

import sysmat

CAMERA = {"geometry": "spect", "image": "128x128x64", "pixel": 3.32, "views": 120, "bins": 128}
CAMERA |= {"orbit_radius": 250, "collimator": (1.466, 0.0163)}


def iteration(matrix, data=None, **options):
    spent = []
    data = np.ones(matrix.data_shape, np.float32) if data is None else data
    sysmat.solve(
        matrix, data, iterations=3, callback=lambda i: spent.append(i.figures["seconds"]), **options
    )
    return float(np.median(spent))


def run(bench):
    table("Factors of the model", "case", "target", "reached")
    z, y, x = np.indices((64, 128, 128)) - 63.5
    body = (np.hypot(x, y) < 35) & (z < 0)
    camera = sysmat.generate(**CAMERA, mu_map=0.015 * body)
    spent = iteration(camera, camera @ body.ravel(), algorithm="osem", subsets=8)
    row("SPECT, an OSEM iteration with blur and attenuation, s", "", spent)
    scanner = {"recipe": ROOT / "matrices/ge-discovery-ste.ini", "backend": "cpu"}
    plain = iteration(sysmat.generate(**scanner))
    row(
        "`--psf`, over a plain iteration", 1.2, iteration(sysmat.generate(**scanner, psf=5)) / plain
    )
    scanner["max_ring_difference"] = 3
    times = {"tof_bins": 13, "tof_bin_width": 40, "tof_fwhm": 60}
    ratio = iteration(sysmat.generate(**scanner, **times)) / iteration(sysmat.generate(**scanner))
    row("13 time bins, over a plain iteration, to a ring difference of 3", 5, ratio)
