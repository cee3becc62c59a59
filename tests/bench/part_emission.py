"""PET and SPECT: the factors of the model, a sensitivity image, and STIR as the peer."""

import json
from pathlib import Path

import numpy as np
import stir
from emission_scans import write_interfile
from measure import ROOT, THREADS, megabytes, program, row, seconds, table
from reference import centres, deviation

import sysmat

PIXEL, RADIUS, BLUR, SUBSETS, ITERATIONS = 3.32, 250, (1.466, 0.0163), 8, 3
CAMERA = {"geometry": "spect", "image": "128x128x64", "pixel": PIXEL, "views": 120, "bins": 128}
CAMERA |= {"orbit_radius": RADIUS, "collimator": BLUR}
# STIR wants odd sizes, whose middle voxel is on the axis.
STE = {"scanner": "ge-discovery-ste", "max_ring_difference": 23, "image": "127x127x47"}
STE |= {"pixel": "5.46875x5.46875x3.27"}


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


def patient(shape):
    """A body, and its activity with a hot sphere."""
    spans = zip((64, 128, 128), shape, strict=True)
    z, y, x = np.meshgrid(*(centres(n, span / n) for span, n in spans), indexing="ij")
    body = (np.hypot(x / 45 - 0.1, y / 30) < 1) & (abs(z) < 26)
    return body, body + 4.0 * (np.sqrt((x - 20) ** 2 + (y + 9) ** 2 + (z - 5) ** 2) < 6)


def time_spect():
    body, activity = patient((64, 128, 128))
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


def mmr_events(count=218881):
    """The flags of a short scan: pairs of live crystals whose lines pass near the axis."""
    random = np.random.default_rng(0)
    live = np.flatnonzero(np.arange(504) % 9)
    first = random.integers(0, len(live), count)
    second = (first + len(live) // 2 + random.integers(-40, 41, count)) % len(live)
    rings = random.integers(2, 62, (count, 2))
    np.save("pairs.npy", 504 * rings + live[np.c_[first, second]])
    return {"events": "pairs.npy", "scanner": "siemens-mmr", "merge": "sum", "gap_every": 9}


def mmr_commands(events):
    """The name, seconds and megabytes of one iteration, without and with corrections."""
    np.save("mu.npy", (0.0096 * patient((127, 345, 345))[0]).astype(np.float32))
    np.save("efficiencies.npy", np.random.default_rng(0).uniform(0.7, 1.3, 64 * 504))
    corrections = {"efficiencies": "efficiencies.npy", "mu_map": "mu.npy"}
    for name, more in [("with its gaps", {}), ("with efficiencies and a µ-map", corrections)]:
        flags, peaks = events | more | {"iterations": 1, "backend": "cpu", "output": "x.npy"}, []
        spent = seconds(lambda f=flags, p=peaks: p.append(megabytes("sysmat-solve", **f)))
        yield name, spent, peaks[0]


def time_sensitivity(bench):
    rate = bench.csr.nnz / min(bench.forward_seconds.values())
    title = "An mMR's list mode: the sensitivity and one iteration, as a whole command"
    table(title, "case", "seconds", "CSR non-zeros", "target", "MB")
    for (name, spent, peak), target in zip(mmr_commands(mmr_events()), (3e10, 6e10), strict=True):
        row(name, spent, f"{spent * rate:.1e}", f"{target:.0e}", peak)


def write_image(values, name):
    """On the grid of scan.ini. Without our own remarks, a µ-map is per cm, as STIR has it."""
    program("sysmat", "phantom", matrix="scan.ini", output=name)
    Path(name).write_text(Path(name).read_text().replace("; sysmat", ";"))
    values.astype(np.float32).tofile(Path(name).with_suffix(".v"))
    return name


def write_scan(**flags):
    """Leaves scan.ini and truth.hv, and returns the body."""
    Path("scan.ini").write_text("".join(f"{k.replace('_', '-')} = {v}\n" for k, v in flags.items()))
    body, activity = patient([int(n) for n in flags["image"].split("x")[::-1]])
    write_image(activity, "truth.hv")
    return body


def write_views(size):
    """The same for a camera of so many bins and views, with its data in y.hs, and mu.hv."""
    pixel, shape = 128 * PIXEL / size, (size, size // 2, size)
    keys = f"""!imaging modality := nucmed
!type of data := Tomographic
!matrix size [1] := {size}
!matrix size [2] := {size // 2}
!scaling factor (mm/pixel) [1] := {pixel}
!scaling factor (mm/pixel) [2] := {pixel}
!number of projections := {size}
!extent of rotation := 360
!direction of rotation := CW
start angle := 180
orbit := circular
radius := {RADIUS}
"""
    write_interfile(Path("y.hs"), np.zeros(shape), keys)
    grid = {"image": f"{size}x{size}x{size // 2}", "pixel": pixel}
    body = write_scan(template="y.hs", collimator=f"{BLUR[0]},{BLUR[1]}", **grid)
    mu_map = write_image(0.15 * body, "mu.hv")
    # STIR 6.3 takes a camera's map mirrored in x: https://github.com/UCL/STIR/issues/452
    write_image(0.15 * body[..., ::-1], "mirrored.hv")
    program("sysmat", "project", "truth.hv", matrix="scan.ini", mu_map=mu_map, output="views.npy")
    write_interfile(Path("y.hs"), np.load("views.npy"), keys)
    return body


def beside_stir(name, body, projectors, subsets, **flags):
    """Both run whole commands on y.hs. STIR's iteration is half of what two more add."""
    flags |= {"matrix": "scan.ini", "backend": "cpu"}
    start = write_image(np.ones(body.shape), "start.hv")
    flags |= {"data": "y.hs", "algorithm": "osem", "subsets": subsets, "output": "ours.npy"}
    command = seconds(lambda: program("sysmat-solve", iterations=3, **flags))
    program("sysmat-solve", iterations=3, report="report.json", **flags)
    iterations = json.loads(Path("report.json").read_text())["iterations"]
    own_step = float(np.median([figures["seconds"] for figures in iterations]))
    for peer, text in projectors.items():
        (_, once), (image, thrice) = (stir.osem("y.hs", start, text, subsets, n) for n in (1, 3))
        program("sysmat", "convert", image, "theirs.npy")
        inside = [np.load(f"{who}.npy")[body] for who in ("ours", "theirs")]
        difference = deviation(*(x / x.mean() for x in inside))
        step = (thrice - once) / 2
        faster = [step / own_step, thrice / command]
        row(name, peer, step, *faster, 100 * difference)


def time_stir(pet=STE, camera_bins=64):
    columns = ["STIR's iteration, s", "sysmat's is faster by", "a command of 3, by"]
    table("OSEM beside STIR", "scan", "projector", *columns, "difference in the body, %")
    if not stir.is_installed():
        row("STIR is not on the PATH", "skipped", "", "", "", "")
        return
    projectors = {"ray tracing": stir.RAY_TRACING, "parallelproj": stir.PARALLELPROJ}
    name = f"Discovery STE, to a ring difference of {pet['max_ring_difference']}"
    body = write_scan(**pet)
    program("sysmat", "project", "truth.hv", matrix="scan.ini", output="y.hs")
    beside_stir(name, body, projectors, 14)
    # STIR holds all of a camera's weights, so it gets a coarser one than PyTomography.
    name = f"SPECT, {camera_bins} bins and views, with blur and attenuation"
    projectors = {"SPECT UB": stir.camera(BLUR, "mirrored.hv")}
    beside_stir(name, write_views(camera_bins), projectors, 4, mu_map="mu.hv")


def run(bench):
    time_sensitivity(bench)
    time_stir()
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
