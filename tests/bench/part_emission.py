"""What the factors of the model cost."""

import numpy as np
from measure import ROOT, THREADS, row, seconds, table
from reference import deviation

import sysmat

PIXEL, RADIUS, BLUR, SUBSETS, ITERATIONS = 3.32, 250, (1.466, 0.0163), 8, 3
CAMERA = {"geometry": "spect", "image": "128x128x64", "pixel": PIXEL, "views": 120, "bins": 128}
CAMERA |= {"orbit_radius": RADIUS, "collimator": BLUR}


def solve(matrix, data=None, **options):
    """The image, and an iteration's seconds."""
    spent = []
    data = np.ones(matrix.data_shape, np.float32) if data is None else data
    options["callback"] = lambda i: spent.append(i.figures["seconds"])
    return sysmat.solve(matrix, data, iterations=ITERATIONS, **options), float(np.median(spent))


def pytomography_osem(data, mu):
    """The same, from PyTomography, whose lengths are in cm and whose images are [x, y, z]."""
    import torch
    from pytomography.algorithms import OSEM
    from pytomography.likelihoods import PoissonLogLikelihood
    from pytomography.metadata.SPECT import SPECTObjectMeta, SPECTProjMeta, SPECTPSFMeta
    from pytomography.projectors.SPECT import SPECTSystemMatrix
    from pytomography.transforms.SPECT import SPECTAttenuationTransform, SPECTPSFTransform

    def tensor(array):
        return torch.tensor(np.ascontiguousarray(array, np.float32))

    torch.set_num_threads(THREADS)
    step, angles = PIXEL / 10, 3.0 * np.arange(120)
    factors = [
        SPECTAttenuationTransform(tensor(10 * mu.T)),
        SPECTPSFTransform(SPECTPSFMeta((BLUR[1], BLUR[0] / 10))),
    ]
    views = SPECTProjMeta((128, 64), [step] * 2, angles, np.full(120, RADIUS / 10))
    matrix = SPECTSystemMatrix(factors, [], SPECTObjectMeta([step] * 3, (128, 128, 64)), views)
    method = OSEM(PoissonLogLikelihood(matrix, tensor(data.transpose(0, 2, 1) / PIXEL)))
    images = []  # each call goes on from the last, and the first sets up
    spent = seconds(lambda: images.append(method(n_iters=1, n_subsets=SUBSETS)), ITERATIONS)
    return images[-1].numpy().T, spent


def time_spect():
    z, y, x = np.indices((64, 128, 128)) - np.reshape([31.5, 63.5, 63.5], (3, 1, 1, 1))
    body = (np.hypot(x / 45 - 0.1, y / 30) < 1) & (abs(z) < 26)
    activity = body + 4.0 * (np.sqrt((x - 20) ** 2 + (y + 9) ** 2 + (z - 5) ** 2) < 6)
    camera = sysmat.generate(**CAMERA, mu_map=0.015 * body)
    data = (camera @ activity.ravel()).reshape(camera.data_shape)
    how = {"algorithm": "osem", "subsets": SUBSETS, "subset_scheme": "interleaved"}
    ours, spent = solve(camera, data, **how)
    row("SPECT, an OSEM iteration with blur and attenuation, s", "", spent)
    try:
        theirs, their_spent = pytomography_osem(data, 0.015 * body)
    except ImportError as error:
        print(f"PyTomography is not installed: {error}")
        return
    row("the same, times PyTomography's speed", 10, their_spent / spent)
    row("the two images' difference, %", "", 100 * deviation(ours, theirs))


def run(bench):
    table("Factors of the model", "case", "target", "reached")
    time_spect()
    scanner = {"recipe": ROOT / "matrices/ge-discovery-ste.ini", "backend": "cpu"}

    def over_plain(**factor):
        plain, factored = sysmat.generate(**scanner), sysmat.generate(**scanner, **factor)
        return np.median([solve(factored)[1] / solve(plain)[1] for _ in range(5)])

    row("`--psf`, over a plain iteration", 1.2, over_plain(psf=5))
    scanner["max_ring_difference"] = 3
    ratio = over_plain(tof_bins=13, tof_bin_width=40, tof_fwhm=60)
    row("13 time bins, over a plain iteration, to a ring difference of 3", 5, ratio)
