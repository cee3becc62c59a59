"""What is frozen of a release. `freeze.py` runs these with that release, and the tests with ours.

Add cases for a new release. Never change one that a release was frozen with.
"""

import hashlib
import inspect
import os
import re
import tarfile

import numpy as np

PARALLEL = {"geometry": "parallel", "image": 6, "views": 8, "bins": 9}
FAN = {**PARALLEL, "geometry": "fan", "source_origin": 12, "source_detector": 20, "bin_width": 1.5}
CONE = {**FAN, "geometry": "cone", "image": "4x4x3", "views": 4, "bins": 5, "rows": 4}
PET = {"geometry": "pet", "rings": 3, "detectors": 16, "ring_radius": 12, "ring_pitch": 4}
PET |= {"bins": 7, "image": "5x5x5", "pixel": "3x3x2"}
GEOMETRIES = {"parallel": PARALLEL, "fan": FAN, "cone": CONE, "pet": PET}

MATRICES = {
    f"{name}-{layout}-{bits}": {**flags, "layout": layout, "precision": bits}
    for name, flags in GEOMETRIES.items()
    for layout in ("csr", "csc", "both")
    for bits in (32, 16)
}
MATRICES |= {
    "parallel-distance": {**PARALLEL, "model": "distance", "center": 4.3, "first_angle": 5},
    "parallel-siddon": {**PARALLEL, "model": "siddon", "symmetry": "off"},
    "parallel-pixel": {**PARALLEL, "model": "pixel", "normalize_columns": True},
    "parallel-rows": {**PARALLEL, "image": "4x4x3", "rows": 3},
    "fan-curved": {**FAN, "detector": "curved", "image_offset": "0.5x-0.5"},
    "fan-vectors": {"geometry": "fan", "image": 4, "bins": 5, "vectors": "1,-9,0,9,1.5,0.1"},
    "cone-distance": {**CONE, "model": "distance", "center_row": 1.2},
    "cone-rays": {**CONE, "rays": 2},
    "pet-gaussian": {**PET, "model": "gaussian", "fwhm": 3, "fwhm_along": 0.02},
    "pet-merged": {**PET, "model": "distance", "span": 3, "mash": 2, "merge": "sum", "tilt": 2},
    "pet-arc": {**PET, "arc_corrected": True, "segment_order": "alternating"},
    "imported": {"import": "imported.mtx", "image": 6, "bins": 9},
}

_SINOGRAM = {"matrix": "fan-csr-32.smx", "data": "sinogram.npy"}
_STACK = {"matrix": "parallel-both-16.smx", "data": "stack.npy"}
# Each is saved after 2 iterations, and its image is that after 5. Together they hold each kind of
# state: the image alone, more images, a data vector and scalars.
CHECKPOINTS = {
    "mlem": _SINOGRAM,
    "osem": {**_STACK, "algorithm": "osem", "subsets": 2, "mask": "circle", "additive": 0.5},
    "cosem": {**_STACK, "algorithm": "cosem", "subsets": 3, "subset_scheme": "interleaved"},
    "sart": {**_SINOGRAM, "algorithm": "sart", "subsets": 2, "relax": 0.8, "relax_decay": 0.9},
    "sirt": {**_SINOGRAM, "algorithm": "sirt", "white": 30, "min": 0},
    "cgls": {**_STACK, "algorithm": "cgls"},
    "map-em": {**_SINOGRAM, "algorithm": "map-em", "beta": 0.5, "prior": "relative-difference"},
    "hbir": {**_SINOGRAM, "algorithm": "hbir", "subsets": 2, "subset_scheme": "random"},
    "asd-pocs": {**_SINOGRAM, "algorithm": "asd-pocs", "subsets": 2},
    "imported": {"matrix": "imported.smx", "data": "sinogram.npy"},
    "events": {"matrix": "pet-csr-32.smx", "events": "events.npy", "sensitivity": 20},
}

# With nothing else said, so that these hold the defaults that no table states.
DEFAULTS = {
    name: {**_SINOGRAM, "algorithm": name}
    for name in ["mlem", "osem", "cosem", "sart", "sirt", "cgls", "hbir", "asd-pocs"]
}
DEFAULTS["map-em"] = {**_SINOGRAM, "algorithm": "map-em", "beta": 1}
DEFAULTS["fbp"] = {**_STACK, "algorithm": "fbp"}
DEFAULTS["subsets"] = {**_SINOGRAM, "algorithm": "osem", "subsets": 2}

# ---- Since 1ae1eeb ----

SPECT = {"geometry": "spect", "image": "5x5x3", "pixel": 2, "views": 6, "bins": 7, "rows": 3}
SPECT |= {"orbit_radius": 12}
CRYSTALS = {"geometry": "pet", "crystals": "crystals.npy", "image": "4x4x3", "pixel": "3x3x2"}
TIME_BINS = {"tof_bins": 3, "tof_bin_width": 6, "tof_fwhm": 8}
HELIX = {**CONE, "image": "4x4x6", "views": 12, "range": 720, "helix": 2}

# These are known by their products, as some have no weights but what the kernels compute.
OPERATORS = {
    "footprint": {**CONE, "model": "footprint"},
    "footprint-fan": {**FAN, "model": "footprint"},
    "footprint-curved": {**CONE, "model": "footprint", "detector": "curved", "center": 2.2},
    "footprint-helix": {**HELIX, "model": "footprint"},
    "helix": HELIX,
    "posed": {**CONE, "detector_roll": 2, "detector_tilt": 3, "detector_yaw": -4},
    "reversed": {**CONE, "reversed": "both", "center": 1.8, "center_row": 1.2},
    "cone-template": {"template": "nikon/scan.xtekct", "downsample": 4, "take_views": "0:30:5"}
    | {"center": 9.7, "image": "5x5x4"},
    "spect": SPECT,
    "spect-blurred": {**SPECT, "collimator": "1,0.05", "orbit_radius": "12,13,14,12,11,12"},
    "spect-psf": {**SPECT, "psf": 3, "first_angle": 10, "range": 180},
    "crystals": CRYSTALS,
    "crystals-distance": {**CRYSTALS, "model": "distance", "crystal_size": 2.5, "min_angle": 60},
    "crystals-gaussian": {**CRYSTALS, "model": "gaussian", "fwhm": 3, "precision": 16},
    "crystals-efficiencies": {**CRYSTALS, "crystals": "uneven-crystals.npy", "layout": "both"},
    "time-bins": {**PET, **TIME_BINS},
    "time-bins-merged": {**PET, **TIME_BINS, "span": 3, "mash": 2, "psf": "4x4x3"},
    "psf": {**FAN, "psf": 1.5},
}

_PET = {"matrix": "pet-csr-32.smx", "data": "michelogram.npy"}
_EVENTS = {"matrix": "pet-csr-32.smx", "events": "pairs.csv"}
_SPECT = {"matrix": "spect-blurred.smx", "data": "spect.npy", "mu_map": "spect-mu.npy"}
_SCAN = {"matrix": None, "data": "exchange/scan.h5", "slices": "1:3"}
_LINES = {"matrix": None, "data": "lines.npy", "geometry": "parallel", "range": 180}
# Neither has flats, and both have noise, so the level of air is found from the edges.
_COUNTS = {**_LINES, "data": "noisy-counts.npy"}
_TILTS = {"matrix": None, "data": "tilts/scan.mrc"}
_CONE_SCAN = {"matrix": None, "data": "nikon/scan.xtekct"}

LATER_CHECKPOINTS = {
    "auto-subsets": {**_STACK, "algorithm": "osem", "subsets": "auto"},
    "huber": {**_SINOGRAM, "algorithm": "map-em", "beta": 0.5, "prior": "huber", "delta": 0.1},
    "psf": {"matrix": "psf.smx", "data": "sinogram.npy"},
    "imported-subsets": {**CHECKPOINTS["imported"], "algorithm": "osem", "subsets": 2},
    "helix": {"matrix": "footprint-helix.smx", "data": "helix.npy", "algorithm": "sart"},
    "corrected": {**_PET, "algorithm": "osem", "subsets": 2, "additive": "michelogram-factors.npy"}
    | {"normalization": "michelogram-factors.npy", "attenuation": "michelogram-factors.npy"},
    "time-bins": {"matrix": "time-bins.smx", "data": "time-bins.npy", "algorithm": "osem"}
    | {"subsets": 2, "attenuation": "michelogram-factors.npy"},
    "spect": {**_SPECT, "algorithm": "osem", "subsets": 2},
    "pairs": {**_EVENTS, "algorithm": "osem", "subsets": 2},
    "pairs-frame": {**_EVENTS, "frame": "0.05:0.25", "psf": 4},
    "pairs-timed": {**_EVENTS, "events": "timed-pairs.csv", "tof_fwhm": 8},
    "crystals": {"matrix": "crystals-efficiencies.smx", "events": "pairs.csv"},
    "crystals-scan": {"matrix": None, "events": "pairs.csv", **CRYSTALS},
    "interfile-scan": {"matrix": None, "data": "michelogram.hs", "image": "5x5x5"}
    | {"pixel": "3x3x2"},
    "scan": {**_SCAN, "algorithm": "sart"},
    "scan-prepared": {**_SCAN, "algorithm": "cgls", "center": 16.25, "downsample": 2}
    | {"slices": None, "take_views": "0:40:2"},
    "scan-lines": {**_LINES, "algorithm": "sirt", "min": 0},
    "scan-counts": {**_COUNTS, "algorithm": "sirt", "slices": 1},
    "scan-tilts": {**_TILTS, "algorithm": "sirt", "slices": 1},
    "scan-cone": {**_CONE_SCAN, "algorithm": "sirt", "downsample": 2, "center": 9.5},
}

# These methods promise an optimum, and no path to it. So each is saved after 2 iterations, and has
# the image that it had then and the one that it came to after SETTLED.
SETTLED = 400
PENALISED = {
    "pwls": {**_SINOGRAM, "algorithm": "pwls", "beta": 2},
    "pwls-huber": {**_STACK, "algorithm": "pwls", "beta": 4, "prior": "huber", "delta": 0.1}
    | {"subsets": 2, "weights": "stack.npy"},
    "pwls-scan": {**_SCAN, "algorithm": "pwls", "slices": 1, "sharpness": -1},
    "svrg": {**_SINOGRAM, "algorithm": "svrg", "beta": 2, "subsets": 4},
    "svrg-auto": {**_PET, "algorithm": "svrg"},
    "svrg-events": {**_EVENTS, "algorithm": "svrg", "beta": 20, "subsets": 2},
}

# Each run saved a recipe, which gives its image again from the same data.
RECIPES = {
    "exchange": _SCAN,
    "nxtomo": {**_SCAN, "data": "nxtomo/scan.nx", "algorithm": "gridrec", "filter": "hann"},
    "folder": {**_SCAN, "data": "folder/scan", "geometry": "parallel", "bin_width": 0.5}
    | {"unit": "um", "take_bins": "1:31", "algorithm": "sirt", "iterations": 3},
    "side-files": {**_SCAN, "data": "npy/scan.npy", "geometry": "parallel", "center": 16.25}
    | {"angles": "npy/angles.npy", "white": "npy/white.npy", "dark": "npy/dark.npy"}
    | {"algorithm": "sart", "iterations": 2, "mask": "disc.npy", "start": "disc.npy"},
    "prepared": {**_SCAN, "destripe": True, "stripe_width": 3, "paganin": 0.5, "downsample": 2}
    | {"slices": None, "take_views": "0:40:2", "center": 16.25},
    "lines": {**_LINES, "image": 20, "pixel": 1.1, "bin_width": 1},
    "turned": {**_LINES, "data": "turned-lines.npy", "axes": "bin,view"},
    "air": {**_LINES, "data": "counts.npy", "white": "air"},
    "noisy-air": {**_COUNTS, "slices": 1},
    "tilts": {**_TILTS, "slices": 1},
    "nikon": {**_CONE_SCAN, "slices": "6:10"},
    "nikon-rolled": {**_CONE_SCAN, "slices": "7:9", "detector_roll": 0.5, "center": 9.5},
    "matrix": {**_STACK, "algorithm": "osem", "subsets": 2, "iterations": 3, "additive": 0.5}
    | {"mask": "circle", "post_filter": 1.5},
    "matrix-counts": {**_SINOGRAM, "algorithm": "sirt", "white": 30, "dark": 1, "max": 0.4},
    "matrix-mu": {**_STACK, "algorithm": "fbp", "mu_map": "mu.npy"},
    "corrected": LATER_CHECKPOINTS["corrected"],
    "time-bins": LATER_CHECKPOINTS["time-bins"],
    "spect": LATER_CHECKPOINTS["spect"],
    "helix": LATER_CHECKPOINTS["helix"],
    "crystals": LATER_CHECKPOINTS["crystals-scan"],
    "interfile": LATER_CHECKPOINTS["interfile-scan"],
}

# Each run was killed between two slabs, and is named by its output. A direct method's slabs go by
# --memory. For the others, 32 subsets make a slice take so much that 64 of them make a slab.
WIDE = {"geometry": "parallel", "image": 144, "pixel": 0.125, "bin_width": 3, "views": 32}
WIDE |= {"bins": 9, "model": "siddon"}
_SLABS = {"matrix": "parallel-csr-32.smx", "data": "tall.npy", "algorithm": "fbp", "memory": "4K"}
_SCAN_SLABS = {"data": "exchange/scan.h5", "memory": "30K"}
UNFINISHED = {f"slabs.{ending}": _SLABS for ending in ("npy", "h5", "tif", "raw", "nii", "mrc")}
UNFINISHED |= {
    "range.npy": {**_SLABS, "slices": "3:11", "white": "tall-white.npy", "dark": 1},
    "osem.npy": {"matrix": "wide.smx", "data": "long.npy", "algorithm": "osem", "subsets": 32}
    | {"iterations": 1, "on_the_fly": True, "mask": "speck.npy"},
    "exchange.h5": _SCAN_SLABS,
    "nxtomo.tif": {**_SCAN_SLABS, "data": "nxtomo/scan.nx", "algorithm": "gridrec"},
    "folder.nii": {**_SCAN_SLABS, "data": "folder/scan", "geometry": "parallel", "center": 16.25},
    "counts.mrc": {**_COUNTS, "memory": "30K"},
    "recipe.npy": {**_SCAN_SLABS, "matrix": "exchange.ini", "slices": "0:4"},
    "cone.npy": {"data": "cone/scan.nx", "memory": "100K"},
}
# The one image that was written in each format.
IMAGE_ENDINGS = ["npy", "mat", "h5", "tif", "nii", "nii.gz", "mrc", "hv"]

# A saved recipe names its side files by their whole paths. This stands for their folder.
FOLDER = "@FOLDER@"
# An unfinished output knows its inputs by their names, sizes and times.
MODIFIED = 1_700_000_000

_TOOLS = "info convert project backproject check compare phantom center simulate bin picture plot"
_TOOLS += " devices bench manual rebin test-device"
COMMANDS = ["sysmat-gen", "sysmat-solve", *(f"sysmat {name}" for name in _TOOLS.split())]


def digest(matrix):
    """Of every index and every bit of every weight."""
    parts = [matrix.indptr.astype("<i8"), matrix.indices.astype("<i4"), matrix.data.astype("<f4")]
    return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()[:32]


def flags_in(help_text):
    """Each flag of a command's --help, as [its value's form, its default]."""
    rows = re.findall(r"^  (?:-o, )?--(\S+)(?: (\S+))?\s+(.*)$", help_text, re.M)
    defaults = [re.search(r"\(default (\S+)\)$", text) for _, _, text in rows]
    return {
        name: [value, default and default[1]]
        for (name, value, _), default in zip(rows, defaults, strict=True)
    }


def signatures_in(package):
    """Each public name and member, with its parameters as "name kind default" if it has any."""
    things = {name: getattr(package, name) for name in package.__all__}
    for name, thing in list(things.items()):
        for base in reversed(getattr(thing, "__mro__", [])):
            if base.__module__.startswith("sysmat"):
                things |= {f"{name}.{k}": v for k, v in vars(base).items() if k[0] != "_"}

    def describe(parameter):
        default = "" if parameter.default is parameter.empty else repr(parameter.default)
        return f"{parameter.name} {parameter.kind.name} {default}".strip()

    return {
        name: [describe(p) for p in inspect.signature(thing).parameters.values()]
        if inspect.isfunction(thing)
        else []
        for name, thing in things.items()
    }


def products(sm, matrix, image_shape):
    """Of an uneven image, and the transposed product of that."""
    image = 1.5 + np.sin(np.arange(np.prod(image_shape)) ** 2.0).reshape(image_shape)
    data = sm.project(image.astype("f4"), matrix)
    return data, sm.backproject(data, matrix)


def set_times(folder):
    for path in folder.rglob("*"):
        os.utime(path, (MODIFIED, MODIFIED))


def thaw(release, folder):
    """Lays out a release's files in `folder`, as that release had left them."""
    for path in release.iterdir():
        if path.name.endswith(".tar.xz"):
            with tarfile.open(path) as archive:
                for member in filter(tarfile.TarInfo.isfile, archive):
                    (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
                    (folder / member.name).write_bytes(archive.extractfile(member).read())
        elif path.suffix == ".ini":
            (folder / path.name).write_text(path.read_text().replace(FOLDER, str(folder)))
        elif path.is_file():
            (folder / path.name).write_bytes(path.read_bytes())
    set_times(folder)
