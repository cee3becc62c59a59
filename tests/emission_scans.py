"""Lopsided PET and SPECT phantoms from closed forms, in the files of other programs.

Nothing here uses sysmat. A point is (x, y, z) in mm about the scanner's centre, with the numbers
that its program gives it, but for STIR's y, which is counted upwards.
"""

import dataclasses
import json

import nibabel
import numpy as np
import scanners
import scipy.special

# Where the patient's right and front point, as seen from the bed, which is at +z.
RIGHT, UP = np.eye(3)[:2]
POSITIONS = {
    "HFS": (-RIGHT, UP, "head_in", "supine"),
    "HFP": (RIGHT, -UP, "head_in", "prone"),
    "HFDR": (-UP, -RIGHT, "head_in", "right"),
    "HFDL": (UP, RIGHT, "head_in", "left"),
    "FFS": (RIGHT, UP, "feet_in", "supine"),
    "FFP": (-RIGHT, -UP, "feet_in", "prone"),
    "FFDR": (-UP, RIGHT, "feet_in", "right"),
    "FFDL": (UP, -RIGHT, "feet_in", "left"),
}
STIR_POSITIONS = ["HFS", "HFP", "FFS", "FFP"]
AXES = {"stir": [1, 1, 1], "castor": [1, 1, -1], "yrt-pet": [1, -1, -1]}
VOXEL, PLANES = 12.0, 11


def to_patient(position, axes="stir"):
    right, front = POSITIONS[position][:2]
    return np.array([right, front, np.cross(right, front)]) * AXES[axes]


def position_keys(position):
    return "patient orientation := {}\npatient rotation := {}\n".format(*POSITIONS[position][2:])


@dataclasses.dataclass
class Blobs:
    """A sum of round Gaussians."""

    centres: np.ndarray
    widths: np.ndarray
    heights: np.ndarray

    def at(self, points):
        squared = ((points[..., None, :] - self.centres) ** 2).sum(-1)
        return np.exp(-squared / (2 * self.widths**2)) @ self.heights

    def blurred(self, variance):
        widths = np.sqrt(self.widths**2 + variance)
        return Blobs(self.centres, widths, self.heights * (self.widths / widths) ** 3)

    def along(self, points, directions, is_whole=True):
        """The integral over the whole line, or from the point onwards."""
        apart = self.centres - points[..., None, :]
        ahead = (apart * directions[..., None, :]).sum(-1)
        whole = np.exp((ahead**2 - (apart**2).sum(-1)) / (2 * self.widths**2))
        share = 1 if is_whole else scipy.special.ndtr(ahead / self.widths)
        return (whole * share) @ (self.heights * self.widths * np.sqrt(2 * np.pi))


def draw_patient(rng):
    """The activity and the attenuation per mm. No mirror or turn leaves either as it is."""
    middle = rng.uniform([10, 10, 5], [22, 22, 10]) * rng.choice([-1, 1], 3)
    turns = rng.uniform(0, 2 * np.pi) + np.array([0, 1.9, 3.9])
    around = np.c_[30 * np.cos(turns), 30 * np.sin(turns), rng.permutation([-10, 0, 10])]
    activity = Blobs(middle + around, rng.uniform(13, 16, 3), np.array([1, 0.6, 0.35]))
    matter = np.array([middle, middle + around[1]])
    return activity, Blobs(matter, np.array([42.0, 20]), np.array([0.014, 0.008]))


def points_of(affine, shape):
    """[column, row, slice, axis]"""
    return nibabel.affines.apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1))


def grid_affine(shape, steps, centre=0):
    steps = np.diag(steps) if np.ndim(steps) == 1 else steps
    return nibabel.affines.from_matvec(steps, centre - steps @ (np.array(shape) - 1) / 2)


def in_patient(affine, turn):
    return nibabel.affines.from_matvec(turn) @ affine


def write_interfile(path, values, keys):
    values.astype("<f4").tofile(path.with_suffix(".bin"))
    path.write_text(
        f"!INTERFILE :=\nname of data file := {path.stem}.bin\n{keys}"
        "imagedata byte order := LITTLEENDIAN\n!number format := float\n"
        "!number of bytes per pixel := 4\n!END OF INTERFILE :=\n"
    )
    return path.name


def image_keys(shape, pixel, offsets=None):
    keys = "number of dimensions := 3\n"
    for i in range(3):
        keys += f"!matrix size [{i + 1}] := {shape[i]}\n"
        keys += f"scaling factor (mm/pixel) [{i + 1}] := {pixel[i]}\n"
        keys += "" if offsets is None else f"first pixel offset (mm) [{i + 1}] := {offsets[i]}\n"
    return keys


def write_nifti(path, values, affine, description="", unit="mm"):
    image = nibabel.Nifti1Image(values.astype("f4"), affine)
    image.header.set_xyzt_units(unit)
    image.header["descrip"] = description
    image.to_filename(path)
    return path.name


def read_interfile(path):
    """The values [column, row, slice] of STIR's image, and its affine to the patient, by its keys
    alone. Like STIR's projectors, it has the middle plane at the scanner's centre."""
    lines = (line.split(":=") for line in path.read_text().splitlines() if ":=" in line)
    keys = {key.strip("! "): value.strip() for key, value in lines}
    shape, pixel, first = (
        np.array([float(keys[f"{key} [{i}]"]) for i in (1, 2, 3)])
        for key in ("matrix size", "scaling factor (mm/pixel)", "first pixel offset (mm)")
    )
    first[2] -= pixel[2] * (shape[2] - 1) / 2
    words = keys.get("patient orientation", "head_in"), keys.get("patient rotation", "supine")
    (position,) = (name for name, facts in POSITIONS.items() if facts[2:] == words)
    values = np.fromfile(path.with_name(keys["name of data file"]), "f4")
    affine = nibabel.affines.from_matvec(np.diag(pixel), first)
    turn = to_patient(position) * [1, -1, 1]
    return values.reshape(shape.astype(int), order="F"), in_patient(affine, turn)


@dataclasses.dataclass
class Scan:
    """One patient in one scanner. `activity` and `mu` are in the scanner's coordinates."""

    kind: str
    position: str
    activity: Blobs
    mu: Blobs

    @property
    def turn(self):
        return to_patient(self.position, self.kind if self.kind in AXES else "stir")

    def mu_at(self, points, axes):
        """At points that are in the coordinates of another program."""
        return self.mu.at(points @ to_patient(self.position, axes).T @ self.turn)


def write_sinograms(folder, scan, rng):
    """Arc-corrected, with ring differences of -1, 0 and 1."""
    rings, pitch, radius, views, bins = (PLANES + 1) // 2, 2 * VOXEL, 250, 24, 25
    phi = np.arange(views)[:, None] * np.pi / views
    s = scanners.centred(bins, VOXEL)
    parts = []
    for difference in (-1, 0, 1):
        z = scanners.centred(rings - abs(difference), pitch)[:, None, None]
        slope = difference * pitch / (2 * np.sqrt(radius**2 - s**2))
        points = np.stack(np.broadcast_arrays(s * np.cos(phi), -s * np.sin(phi), z), -1)
        ways = np.stack(np.broadcast_arrays(np.sin(phi), np.cos(phi), -slope), -1)
        ways /= np.linalg.norm(ways, axis=-1, keepdims=True)
        parts.append(scan.activity.along(points, ways) * np.exp(-scan.mu.along(points, ways)))
    keys = f"""!imaging modality := PT
!type of data := PET
!PET data type := Emission
{position_keys(scan.position)}applied corrections := {{arc correction}}
number of dimensions := 4
matrix axis label [4] := segment
!matrix size [4] := 3
matrix axis label [3] := axial coordinate
!matrix size [3] := {{{rings - 1}, {rings}, {rings - 1}}}
matrix axis label [2] := view
!matrix size [2] := {views}
matrix axis label [1] := tangential coordinate
!matrix size [1] := {bins}
minimum ring difference per segment := {{-1, 0, 1}}
maximum ring difference per segment := {{-1, 0, 1}}
Scanner parameters :=
Number of rings := {rings}
Number of detectors per ring := {2 * views}
Inner ring diameter (cm) := {radius / 5}
Average depth of interaction (cm) := 0
Distance between rings (cm) := {pitch / 10}
Default bin size (cm) := {VOXEL / 10}
View offset (degrees) := 0
Maximum number of non-arc-corrected bins := {bins}
Default number of arc-corrected bins := {bins}
end scanner parameters :=
"""
    counts = rng.poisson(300 * np.concatenate(parts)) / 300
    return {"data": write_interfile(folder / "y.hs", counts, keys)}


def write_views(folder, scan, rng):
    views, bins = 20, int(rng.integers(22, 26))
    start, sense = rng.choice([0, 90, 180, 37]), rng.choice([-1, 1])
    phi = np.radians(start + sense * np.arange(views) * 360 / views)[:, None, None, None]
    across = np.stack([-np.cos(phi), -np.sin(phi), 0 * phi], -1)
    towards = np.stack([np.sin(phi), -np.cos(phi), 0 * phi], -1)
    z, s, depth = np.meshgrid(
        *map(scanners.centred, (PLANES, bins, 21), [VOXEL] * 3), indexing="ij"
    )
    points = s[..., None] * across + depth[..., None] * towards + z[..., None] * [0, 0, 1]
    survival = np.exp(-scan.mu.along(points, towards, is_whole=False))
    counts = rng.poisson(300 * VOXEL * (scan.activity.at(points) * survival).sum(-1)) / 300
    keys = f"""!imaging modality := nucmed
!type of data := Tomographic
{position_keys(scan.position)}!matrix size [1] := {bins}
!matrix size [2] := {PLANES}
!scaling factor (mm/pixel) [1] := {VOXEL}
!scaling factor (mm/pixel) [2] := {VOXEL}
!number of projections := {views}
!extent of rotation := 360
!direction of rotation := {"CCW" if sense > 0 else "CW"}
start angle := {start}
orbit := circular
radius := 260
"""
    return {"data": write_interfile(folder / "y.hs", counts, keys)}


def write_events(folder, scan, rng):
    """YRT-PET's or CASToR's list mode, which does not say how the patient lay."""
    detectors, rings, scale = 80, PLANES, 0.4
    crystals = scanners.stack(
        scanners.faces(detectors, np.zeros(1), 200), scanners.centred(rings, VOXEL)
    )
    ids = scanners.pairs(crystals)
    ids = ids[ids[:, 1] // detectors - ids[:, 0] // detectors <= 1]
    start, ways = crystals[ids[:, 0]], crystals[ids[:, 1]] - crystals[ids[:, 0]]
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    means = scale * scan.activity.along(start, ways) * np.exp(-scan.mu.along(start, ways))
    ids = rng.permutation(ids.repeat(rng.poisson(means * 5), 0))
    records = np.c_[np.arange(len(ids)) // 100, ids].astype("u4")
    np.c_[crystals, crystals * [1, 1, 0] / 200].astype("f4").tofile(folder / "ring.lut")
    given = {"patient_position": None if scan.position == "HFS" else scan.position}
    if scan.kind == "yrt-pet":
        records.tofile(folder / "e.lmDat")
        facts = {"detCoord": "ring.lut", "detsPerRing": detectors, "numRings": rings}
        (folder / "ring.json").write_text(json.dumps(facts | {"maxRingDiff": 1}))
        return given | {"events": "e.lmDat", "crystals": "ring.json"}
    records.tofile(folder / "e.cdf")
    (folder / "ring.hscan").write_text(f"number of elements: {len(crystals)}\n")
    (folder / "e.cdh").write_text(
        "Scanner name: ring\nData filename: e.cdf\nData mode: list-mode\nData type: PET\n"
        f"Maximum axial difference mm: {VOXEL}\n"
    )
    return given | {"events": "e.cdh"}


SCANS = {"pet": write_sinograms, "spect": write_views, "yrt-pet": write_events}
SCANS["castor"] = write_events


def map_grid(rng):
    """A grid that holds the patient, with an even or odd size along each axis."""
    return rng.integers([38, 38, 20], [42, 42, 24]), np.array([8.0, 8.0, 7.5])


def stir_map(scan, rng):
    """Its values per cm, its pixels, and its affine in the scanner as STIR states that."""
    shape, pixel = map_grid(rng)
    centre = (np.array(shape) - 1) / 2 - shape // 2
    stated = grid_affine(shape, pixel * [1, -1, 1], centre * pixel * [1, -1, 0])
    used = grid_affine(shape, pixel * [1, -1, 1]) if scan.kind == "spect" else stated
    return 10 * scan.mu_at(points_of(used, shape), "stir"), pixel, stated


def write_stir_map(folder, scan, rng):
    values, pixel, stated = stir_map(scan, rng)
    offsets = stated[:3, 3] * [1, -1, 0] if rng.integers(2) else None
    keys = "!imaging modality := nucmed\n" if scan.kind == "spect" and rng.integers(2) else ""
    keys += position_keys(scan.position) if rng.integers(2) else ""
    keys += image_keys(values.shape, pixel, offsets)
    return write_interfile(folder / "mu.hv", values.T, keys)


def write_stir_nifti_map(folder, scan, rng):
    """STIR writes none for a patient on one side."""
    if scan.position not in STIR_POSITIONS:
        return write_stir_map(folder, scan, rng)
    values, _, stated = stir_map(scan, rng)
    stated[2, 3] = 0
    return write_nifti(folder / "mu.nii", values, in_patient(stated, to_patient(scan.position)))


def write_patient_map(folder, scan, rng):
    """As from a CT: in the patient's coordinates, with its axes in any order and sense."""
    shape, pixel = map_grid(rng)
    order = rng.permutation(3)
    steps = np.diag(pixel * rng.choice([-1, 1], 3))[:, order]
    affine = grid_affine(shape[order], steps, rng.uniform(-4, 4, 3))
    values = scan.mu.at(points_of(affine, shape[order]))
    affine = in_patient(affine, scan.turn)
    unit = rng.choice(["mm", "meter", "unknown"])
    affine[:3] /= 1000 if unit == "meter" else 1
    return write_nifti(folder / "mu.nii", values, affine, unit=unit)


def write_yrt_map(folder, scan, rng):
    shape, pixel = map_grid(rng)
    affine = grid_affine(shape, pixel, rng.uniform(-4, 4, 3))
    values = 10 * scan.mu_at(points_of(affine, shape), "yrt-pet")
    affine = in_patient(affine, np.diag([-1, -1, 1]))
    return write_nifti(folder / "mu.nii", values, affine, "YRT-PET 2.0")


def write_castor_map(folder, scan, rng):
    shape, pixel = map_grid(rng)
    values = 10 * scan.mu_at(points_of(grid_affine(shape, pixel), shape), "castor")
    keys = "!version of keys := CASToRv3.1.1\n" + image_keys(shape, pixel, [0, 0, 0])
    keys += "data rescale offset := 0\ndata rescale slope := 0.5\nquantification units := 4\n"
    return write_interfile(folder / "mu.hdr", values.T / 2, keys)


MAPS = [write_stir_map, write_stir_nifti_map, write_patient_map, write_yrt_map, write_castor_map]
