"""Seeded combinations of geometry, method, corrections, preparation and output.

A new flag, model or method gets a line in the `draw_` function of its kind.
"""

from dataclasses import dataclass, field

import numpy as np
from random_scans import Ellipsoid, Setup
from scanner_files import integrals, turn
from tilted_scans import chords, draw_parts, laminography_vectors, turned

ITERATIVE = ["mlem", "osem", "cosem", "map-em", "svrg", "hbir", "sart", "sirt", "cgls"]
ITERATIVE += ["asd-pocs", "pwls"]
EMISSION = ITERATIVE[:5]
WITH_SUBSETS = ["osem", "cosem", "map-em", "svrg", "hbir", "sart", "asd-pocs"]
PET = {"geometry": "pet", "rings": 3, "detectors": 24, "ring_radius": 24, "ring_pitch": 4}
PET |= {"bins": 9, "image": "7x7x5", "pixel": "3x3x2"}
SPECT = {"geometry": "spect", "image": "9x9x5", "pixel": 3, "views": 12, "bins": 11}
SPECT |= {"orbit_radius": 40, "collimator": (1.5, 0.03)}
# These draw a laminography, or --vectors, so that the other seeds keep their jobs.
TILTED_SEEDS = range(30000, 31000)
HELICAL_SEEDS = range(31000, 32000)  # and these draw fdk on a helix
ROLLED_SEEDS = range(32000, 33000)  # a detector whose roll is found from the data
SERIES_SEEDS = range(33000, 34000)  # a time series
FRAME_SEEDS = range(36000, 37000)  # time frames: of events if it is even, and else binned


@dataclass
class Job:
    """Flags, by what they describe. Those that name a file may still hold its array."""

    geometry: dict
    data: np.ndarray
    image_shape: tuple  # [layer, y, x]
    method: dict = field(default_factory=dict)
    inputs: dict = field(default_factory=dict)
    preparation: dict = field(default_factory=dict)
    extension: str = "npy"
    data_flag: str = "data"

    @property
    def is_emission(self):
        return self.geometry["geometry"] in ("pet", "spect")

    @property
    def is_stack(self):
        is_planar = self.geometry["geometry"] in ("parallel", "fan")
        return is_planar and "laminography" not in self.geometry


class Dice:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def some(self, chance, **flags):
        """Each of the flags, with that chance."""
        return {name: value for name, value in flags.items() if self.rng.uniform() < chance}

    def values(self, low, high, shape):
        return self.rng.uniform(low, high, shape).astype("f4")


def balls(geometry, angles, rows, bins):
    """Exact line integrals [view, row, bin]. Each row of a fan has its own source."""
    kind = geometry["geometry"]
    near = geometry.get("source_origin", 1e5)
    far = geometry.get("source_detector", near) - near
    width = geometry["bin_width"]
    across = (np.arange(bins) - geometry["center"]) * width
    heights = (np.arange(rows) - (rows - 1) / 2) * (width if kind == "cone" else 0.7)
    frames = np.zeros((len(angles), rows, bins), "f4")
    for row, height in enumerate(heights):
        points = np.stack([across, np.full(bins, far), np.full(bins, height)], -1)
        source = np.array([0, -near, 0 if kind == "cone" else height])
        for view, angle in enumerate(angles):
            frames[view, row] = integrals(source, points, turn(2, -angle), radius=7)
    return frames


def draw_ct(dice, kind):
    views, rows, bins, size = dice.pick(24, 30, 36), dice.pick(7, 9, 10), 24, dice.pick(14, 17)
    geometry = {"geometry": kind, "image": size, "pixel": 1, "bin_width": 1}
    geometry |= {"center": dice.pick(11.5, 11, 12.25), "range": dice.pick(180, 360)}
    layers = rows
    if kind != "parallel":
        geometry |= {"source_origin": 40, "source_detector": 60, "bin_width": 1.5, "range": 360}
    if kind == "cone":
        layers = dice.pick(5, 8)
        geometry["image"] = f"{size}x{size}x{layers}"
        geometry |= dice.some(0.5, model=dice.pick("distance", "footprint"))
    else:
        geometry |= dice.some(0.5, model=dice.pick("distance", "siddon", "pixel"))
    geometry |= dice.some(0.3, first_angle=12.5)
    angles = geometry.get("first_angle", 0) + np.arange(views) * geometry["range"] / views
    data = balls(geometry, angles, rows, bins)
    return Job(geometry, data * dice.values(0.97, 1.03, data.shape), (layers, size, size))


def draw_emission(dice, kind):
    if kind == "spect":
        return Job(dict(SPECT), dice.values(3, 9, (12, 5, 11)), (5, 9, 9))
    geometry, shape = PET | dice.some(0.4, model="distance"), (9, 12, 9)
    if dice.pick(False, True):
        geometry |= {"tof_bins": 3, "tof_bin_width": 12, "tof_fwhm": 14}
        shape = (3, *shape)
    return Job(geometry, dice.values(3, 9, shape), (5, 7, 7))


def draw_method(dice, job):
    direct = {"parallel": ["fbp", "gridrec"], "fan": ["fbp"], "cone": ["fdk", "fdk"]}
    choices = EMISSION if job.is_emission else ITERATIVE + 2 * direct[job.geometry["geometry"]]
    name = dice.pick(*choices)
    method = {"algorithm": name} | dice.some(0.25, post_filter=2.5)
    if name not in ITERATIVE:
        return method | dice.some(0.3, filter="hann") | dice.some(0.25, filter_cutoff=0.6)
    method |= {"iterations": dice.pick(2, 3)} | dice.some(0.2, psf=2, on_the_fly=True)
    if name in WITH_SUBSETS:
        method["subsets"] = dice.pick(2, 3)
    if name == "asd-pocs":
        method["tv_steps"] = 1  # more steps magnify rounding where the image is flat
    if name in ("map-em", "svrg", "pwls"):
        method["beta"] = dice.pick("auto", 0.05)
        method |= dice.some(0.4, prior=dice.pick("tv", "tikhonov"))
    if name == "pwls":
        method |= dice.some(0.3, min="none")
    if name == "cgls":
        method |= dice.some(0.5, beta=0.05)
    return method


def draw_inputs(dice, job):
    image, data = job.image_shape, job.data.shape[-3:]  # factors have no time bins
    inputs = dice.some(0.35, mask=dice.pick("circle", dice.values(0, 1, image) > 0.1))
    if job.method["algorithm"] not in ITERATIVE:
        return inputs
    inputs |= dice.some(0.25, start=dice.values(0.05, 0.1, image))
    inputs |= dice.some(0.25, normalization=dice.values(0.8, 1.2, data))
    inputs |= dice.some(0.2, additive=dice.values(0, 0.01, job.data.shape))
    inputs |= dice.some(0.15, mu_map=dice.values(0, 0.01, image))
    if job.geometry["geometry"] != "spect" and "mu_map" not in inputs:
        inputs |= dice.some(0.2, attenuation=dice.values(0.5, 1, data))
    if (
        job.method["algorithm"] in ("map-em", "svrg", "pwls")
        and job.method.get("prior") != "tikhonov"
    ):
        inputs |= dice.some(0.4, guide=dice.values(0, 1, image))
    if job.method["algorithm"] == "pwls":
        inputs |= dice.some(0.3, weights=dice.values(0.5, 1, data))
    return inputs


def draw_preparation(dice, job):
    """Also turns the data, and the corrections that are shaped as they are, into what is stored."""
    flags = {"mend": dice.pick("yes", "no"), "axes": "view,row,bin"}
    flags |= dice.some(0.2, take_views="0::2", destripe=True)
    if "destripe" in flags:
        flags |= dice.pick({"stripe_width": 3}, {"stripe_filter": "sorting", "stripe_width": 5}, {})
    flags |= dice.some(0.2, beam_hardening=dice.pick("0.1", "0.05,0.01"))
    if dice.pick(False, True):
        white = dice.values(900, 1100, (2, *job.data.shape[1:]))
        job.data = 10 + (white.mean(0) - 10) * np.exp(-job.data)
        flags |= {"white": white, "dark": 10}
        flags |= dice.some(0.2, paganin=0.5)
        flags |= dice.some(0.2, drift=True)
        if "paganin" not in flags and "bin_width" in job.geometry:
            beam = {"delta_beta": 500, "energy": 1, "propagation_distance": 200}
            flags |= dice.pick(beam, {}, {})
    elif dice.pick(False, True):
        flags["axes"] = "row,view,bin"
        job.data = job.data.transpose(1, 0, 2)
        for name in job.inputs.keys() & {"normalization", "attenuation", "additive", "weights"}:
            job.inputs[name] = job.inputs[name].transpose(1, 0, 2)
    if job.is_stack or job.method["algorithm"] == "fdk":
        flags |= dice.some(0.25, slices="1:5")
    flags |= dice.some(0.2, blank_views="4")
    if "white" in flags:
        flags |= dice.some(0.3, all_flats=True)
    if job.method["algorithm"] in ITERATIVE:
        # It is stated, as only a run with no --matrix would choose it by itself.
        flags[f"outside={dice.pick('yes', 'no', 'no')}"] = True
    return flags


def draw_row_methods(dice, job):
    """Some jobs take labels in place of their subsets, or kaczmarz in place of its kin."""
    method = job.method
    if method["algorithm"] in ("sirt", "cgls") and dice.pick(False, True):
        method |= {"algorithm": "kaczmarz", "beta": 0.05}  # without it, faint rows magnify rounding
        for name in ("on_the_fly", "psf"):
            method.pop(name, None)
    elif "subsets" in method and not job.preparation.get("take_views") and dice.pick(False, True):
        is_second = job.geometry["geometry"] == "pet" or "row,view" in job.preparation.get(
            "axes", ""
        )
        views = job.data.shape[-2 if is_second else -3]
        method["subset_labels"] = dice.rng.permutation(views) % method.pop("subsets")


def draw_units(dice, job):
    if dice.pick(False, True):
        job.method |= {"duration": 3} | dice.some(0.6, half_life=5, calibration=2)


def tilt_cone(dice, job):
    """Makes a cone's job one of laminography, or one whose views are given by vectors."""
    geometry, (views, rows, bins) = job.geometry, job.data.shape
    angles = geometry.pop("first_angle", 0) + np.arange(views) * geometry.pop("range") / views
    near, far, width = map(geometry.pop, ("source_origin", "source_detector", "bin_width"))
    if dice.pick(False, True):
        first = [(0, -near, 0), (0, far - near, 0), (width, 0, 0), (0, 0, width)]
        geometry["vectors"] = turned(np.tile(first, (views, 1, 1)), 2, angles).ravel()
        return
    tilt = dice.pick(20, -35)
    geometry |= {"geometry": "parallel", "laminography": tilt, "first_angle": angles[0]}
    vectors, parts = laminography_vectors(angles, tilt), draw_parts(dice.rng, 6, 2)
    job.data = 0.05 * chords(parts, vectors, (rows, bins), True, geometry["center"]).astype("f4")


def wind_cone(dice, job):
    """Makes a cone's job one of fdk on a helix."""
    geometry, (views, rows, bins), (_, size, _) = job.geometry, job.data.shape, job.image_shape
    pitch, span = dice.pick(3, -4.5, 6), dice.pick(1440, -1440, 1333)
    geometry |= {"helix": pitch, "range": span, "image": f"{size}x{size}x12"}
    angles = geometry.get("first_angle", 0) + np.arange(4 * views) * span / (4 * views)
    setup = Setup("cone", angles, bins, rows, geometry["center"], geometry["source_origin"], pitch)
    setup.parts = [Ellipsoid((1, 0, 1), (7, 5, 9), 0.2), Ellipsoid((-2, 2, -2), (2, 2, 3), 0.3)]
    data = setup.integrals().astype("f4")
    job.data, job.image_shape = data * dice.values(0.97, 1.03, data.shape), (12, size, size)
    job.method = {"algorithm": "fdk"} | dice.some(0.3, post_filter=2.5, filter="hann")


def draw_clinic(dice, job):
    """A CT in place of the map, a place in the patient, and a collimator's holes."""
    if "mu_map" in job.inputs and dice.pick(True, True, False):
        job.inputs["ct"] = job.inputs.pop("mu_map") * 1e5 - 1000
        job.method |= {"photopeak": 208} if job.geometry["geometry"] == "spect" else {}
    job.method |= dice.some(0.3, isocenter="4x-120x-700")
    if "collimator" in job.geometry and dice.pick(True, False):
        del job.geometry["collimator"]
        job.geometry["collimator_holes"] = (2.5, 35, 3)


def roll_cone(dice, job):
    """Makes a cone's job one with a crooked detector."""
    geometry, (views, rows, bins) = job.geometry, job.data.shape
    angles = geometry.get("first_angle", 0) + np.arange(views) * geometry["range"] / views
    setup = Setup("cone", angles, bins, rows, geometry["center"], geometry["source_origin"])
    setup.roll, setup.parts = dice.pick(3, -5), draw_parts(dice.rng, 8, 6)
    job.data = (0.05 * setup.integrals()).astype("f4")
    geometry["center_row"] = (rows - 1) / 2


def repeat_in_time(dice, job):
    """Makes a job one of a time series, whose corrections follow its data."""
    flags, axis = job.preparation, job.preparation["axes"].split(",").index("view")
    flags["views_per_volume"] = job.data.shape[axis]
    flags["turn_per_volume"] = dice.pick(0, 180, 25)
    job.data = np.concatenate([job.data, np.roll(job.data, 3, axis), 0.9 * job.data], axis)
    for name in job.inputs.keys() & {"normalization", "attenuation", "additive", "weights"}:
        job.inputs[name] = np.concatenate(3 * [job.inputs[name]], axis)


def cut_into_frames(dice, job):
    """Makes a job of PET or SPECT one of three binned frames."""
    if "tof_bins" in job.geometry:  # in a batch they share the sinograms' axis
        job.data = job.data.reshape(-1, *job.data.shape[-2:])
    job.data = np.stack([dice.rng.poisson(share * job.data) for share in (1, 3, 2)]).astype("f4")
    if "additive" in job.inputs:
        job.inputs["additive"] = dice.values(0, 0.01, job.data.shape)
    job.method.pop("duration", None)
    job.method["frames"] = "0,1,4,6"


def turn_into_events(dice, job):
    """Makes a job of PET frames one of events between its crystals, mostly as beams."""
    for name in "tof_bins", "tof_bin_width", "tof_fwhm":
        job.geometry.pop(name, None)
    job.inputs.pop("additive", None)
    if "subset_labels" in job.method:
        job.method["subsets"] = int(job.method.pop("subset_labels").max()) + 1
    job.geometry["model"] = dice.pick("distance", "distance", "siddon")
    count = 3000
    first = dice.rng.integers(24, size=count)
    angles = np.c_[first, first + dice.rng.integers(9, 16, count)] * np.pi / 12
    heights = 4.0 * dice.rng.integers(-1, 2, (count, 2))
    ends = np.stack([24 * np.sin(angles), 24 * np.cos(angles), heights], -1).reshape(-1, 6)
    times = dice.rng.uniform(0, 6, count)
    others = np.ones(count), dice.values(0, 0.01, count), np.zeros(count)
    job.data = np.column_stack([ends, *others, dice.pick(times, np.sort(times))])
    job.data_flag = "events"


def draw_job(seed):
    dice = Dice(seed)
    kind = dice.pick("parallel", "parallel", "parallel", "fan", "cone", "cone", "pet", "spect")
    if seed in TILTED_SEEDS or seed in HELICAL_SEEDS or seed in ROLLED_SEEDS:
        kind = "cone"
    if seed in SERIES_SEEDS:
        kind = dice.pick("parallel", "fan", "cone")
    if seed in FRAME_SEEDS:
        kind = dice.pick("pet", "spect") if seed % 2 else "pet"
    job = draw_emission(dice, kind) if kind in ("pet", "spect") else draw_ct(dice, kind)
    job.method = draw_method(dice, job)
    if seed in TILTED_SEEDS:
        tilt_cone(dice, job)
    if seed in HELICAL_SEEDS:
        wind_cone(dice, job)
    if seed in ROLLED_SEEDS:
        roll_cone(dice, job)
    # It has dice of its own, so that the other jobs stay as they were drawn.
    if kind == "parallel" and job.method["algorithm"] != "kaczmarz":
        job.geometry |= Dice([seed, 2]).some(0.3, model="fourier")
    job.inputs = draw_inputs(dice, job)
    if not job.is_emission:
        job.preparation = draw_preparation(dice, job)
    job.extension = dice.pick("npy", "h5", "tif", "nii", "nii.gz", "mat")
    if job.is_emission:
        job.geometry |= dice.some(0.4, patient_position=dice.pick("FFS", "HFDL"))
        job.geometry |= dice.some(0.2, scanner_axes=dice.pick("castor", "yrt-pet"))
    if job.is_emission and "mu_map" in job.inputs:
        job.method |= dice.some(0.5, mu_offset="1.5x-1x1")
    if job.is_emission:
        draw_units(Dice([seed, 31]), job)
    if seed in ROLLED_SEEDS:
        job.preparation["detector_roll"] = "auto"
    if seed in SERIES_SEEDS:
        repeat_in_time(dice, job)
    else:
        draw_row_methods(Dice([seed, 2]), job)
    if job.is_emission:
        draw_clinic(Dice([seed, 31]), job)
    if kind == "pet" and job.inputs.keys() & {"mu_map", "ct"} and seed % 3 > 0:
        job.method |= {"scatter": "auto", "energy_window": "400:650", "energy_resolution": 0.15}
    if seed in FRAME_SEEDS:
        cut_into_frames(dice, job)
    if seed in FRAME_SEEDS and seed % 2 == 0:
        turn_into_events(dice, job)
    return job
