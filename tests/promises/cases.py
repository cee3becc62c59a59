"""What is frozen of a release. `freeze.py` runs these with that release, and the tests with ours.

Add cases for a new release. Never change one that a release was frozen with.
"""

import hashlib
import re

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

_TOOLS = "info convert project backproject check compare phantom center simulate bin picture plot"
_TOOLS += " devices bench manual"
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
