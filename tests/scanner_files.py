"""Scanners' own files: of a lopsided object, projected by closed forms, and of any given scan."""

from dataclasses import dataclass

import h5py
import numpy as np
import scipy.io
import tifffile

# x, y, z and radius, as shares of the field's radius; and the value, per that radius.
BALLS = np.array(
    [
        [0.1, 0, 0, 0.6, 0.5],
        [0.35, 0.2, 0.2, 0.15, 1],
        [-0.2, 0.25, -0.25, 0.1, 2],
        [0, -0.35, 0.02, 0.12, 1.5],
    ]
)


def turn(axis, degrees):
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.roll(np.array([[1, 0, 0], [0, c, -s], [0, s, c]]), (axis, axis), (0, 1))


def integrals(source, points, to_lab, radius, middle=0):
    rays = points - source
    rays /= np.linalg.norm(rays, axis=-1, keepdims=True)
    total = 0
    for *place, size, value in BALLS:
        apart = to_lab @ place * radius + middle - source
        miss = apart @ apart - (rays @ apart) ** 2
        total += 2 * value / radius * np.sqrt(np.maximum((size * radius) ** 2 - miss, 0))
    return total


def ball_errors(volume, pixel, radius, rise=0):
    """How far the volume is from the object, at each ball's middle, as a share of its value."""
    errors = []
    for *place, _, _ in BALLS:
        x, y, z = np.array(place) * radius / pixel
        at = np.rint((np.array(volume.shape) - 1) / 2 + (z - rise / pixel, -y, x)).astype(int)
        inside = np.linalg.norm(BALLS[:, :3] - place, axis=1) < BALLS[:, 3]
        errors.append(volume[tuple(at)] * radius / BALLS[inside, 4].sum() - 1)
    return np.abs(errors)


def panel(rows, bins, pitch, middle):
    """Columns run towards -x, and rows towards -z."""
    row, column = np.indices((rows, bins))
    across = np.stack([(bins - 1) / 2 - column, 0 * row, (rows - 1) / 2 - row], -1)
    return across * pitch + middle


def write_nikon(folder, text=None, **changes):
    """Returns the field's radius. `text` is a real file, whose keys give way to ours."""
    keys = {"Name": "part 1", "InputName": "part 1", "SrcToObject": 60, "SrcToDetector": 240}
    keys |= {"DetectorPixelsX": 64, "DetectorPixelsY": 56, "Projections": 120, "WhiteLevel": 58500}
    keys |= {
        "DetectorPixelSizeX": 0.8,
        "DetectorPixelSizeY": 0.8,
        "InitialAngle": 40,
        "AngularStep": 3,
    }
    keys |= {"ObjectOffsetX": -0.5, "ObjectRoll": 2, "ObjectTilt": 1.5, "DetectorOffsetX": 1.2}
    keys |= {"DetectorOffsetY": -1.6} | changes
    lines = [line for line in (text or "[XTekCT]").splitlines() if line.split("=")[0] not in keys]
    lines[1:1] = [f"{key}={value}" for key, value in keys.items()]
    (folder / "part.xtekct").write_bytes("\r\n".join(lines).encode())
    far, radius = keys["SrcToDetector"] - keys["SrcToObject"], 6
    points = panel(56, 64, 0.8, (-keys["DetectorOffsetX"], far, keys["DetectorOffsetY"]))
    lean = turn(0, -keys["ObjectTilt"]) @ turn(1, keys["ObjectRoll"])
    for i in range(keys["Projections"]):
        to_lab = lean @ turn(2, 180 - keys["InitialAngle"] - i * keys["AngularStep"])
        source, middle = np.array([0, -keys["SrcToObject"], 0]), (-keys["ObjectOffsetX"], 0, 0)
        counts = 58500 * np.exp(-integrals(source, points, to_lab, radius, middle))
        tifffile.imwrite(folder / f"part 1_{i + 1:04}.tif", np.rint(counts).astype("u2"))
    return radius


def write_skyscan(folder, sense, text=None):
    keys = {"Filename Prefix": "bone~00", "Filename Index Length": 8, "Number Of Files": 110}
    keys |= {"Number Of Rows": 48, "Number Of Columns": 72, "Optical Axis (line)": 26}
    keys |= {"Object to Source (mm)": 30, "Camera to Source (mm)": 45, "Rotation Step (deg)": 2}
    keys |= {"Image Pixel Size (um)": 200, "Reference Intensity": 57000, "Rotation Direction": "CC"}
    taken = {key.lower() for key in keys}
    lines = (text or "[Acquisition]").splitlines()
    lines = [line for line in lines if line.split("=")[0].lower() not in taken]
    at = lines.index("[Acquisition]") + 1
    lines[at:at] = [f"{key}=  {value}" for key, value in keys.items()]
    (folder / "bone.log").write_text("\n".join(lines))
    points = panel(48, 72, 0.3, (0.3 * 2.2, 15, 0.3 * (26 - 23.5)))
    for i in range(110):
        lines = integrals(np.array([0, -30, 0]), points, turn(2, sense * 2 * i), 6)
        tifffile.imwrite(
            folder / f"bone~00{i:08}.tif", np.rint(57000 * np.exp(-lines)).astype("u2")
        )
    return 6


def write_mrc(path, frames, label="", extra=b"", kind=b"", counts=(0, 0), order="<", angstroms=20):
    header = np.zeros(256, f"{order}i4")
    header[:4] = *frames.shape[::-1], {"i2": 1, "f4": 2, "u2": 6}[frames.dtype.str[1:]]
    header[7:10], header[16:19], header[23] = frames.shape[::-1], (1, 2, 3), len(extra)
    header[10:13] = (
        (angstroms * np.array(frames.shape[::-1], f"{order}f4"))
        .astype(f"{order}f4")
        .view(header.dtype)
    )
    raw = bytearray(header.tobytes())
    raw[104 : 104 + len(kind)], raw[128:132] = kind, np.array(counts, f"{order}i2").tobytes()
    raw[208:214] = b"MAP " + (b"DD" if order == "<" else b"\x11\x11")
    raw[224 : 224 + len(label)] = label.encode()
    path.write_bytes(raw + extra + frames.astype(frames.dtype.newbyteorder(order)).tobytes())


@dataclass
class Scan:
    """Frames [view, row, bin] and their geometry, in sysmat's conventions, mm and degrees."""

    frames: np.ndarray
    angles: np.ndarray
    geometry: str = "parallel"
    bin_width: float = 1.0  # and the rows' height
    source_origin: float | None = None
    source_detector: float | None = None
    flats: np.ndarray | None = None  # [frame, row, bin]
    darks: np.ndarray | None = None


LENGTHS = ["bin_width", "source_origin", "source_detector"]


def flags_for(folder, scan, *names):
    """The flags that state these fields of the scan, with files for those that are arrays."""
    flags = {}
    for name in names:
        value, flag = getattr(scan, name), {"flats": "white", "darks": "dark"}.get(name, name)
        if value is not None and np.ndim(value) > 0:
            np.save(folder / f"{flag}.npy", value)
            flags[flag] = f"{flag}.npy"
        elif value is not None:
            flags[flag] = value
    return flags


def put_with_unit(group, name, value, unit):
    group[name] = value
    group[name].attrs["units"] = unit


def as_data_exchange(folder, scan):
    with h5py.File(folder / "scan.h5", "w") as file:
        file["exchange/data"], file["exchange/theta"] = scan.frames, scan.angles
        for name, frames in ("white", scan.flats), ("dark", scan.darks):
            if frames is not None:
                file[f"exchange/data_{name}"] = frames
        pixel = "measurement/instrument/detector/actual_pixel_size_x"
        put_with_unit(file, pixel, 1000 * scan.bin_width, "um")
    if scan.geometry == "parallel":
        return {"data": "scan.h5"}
    return {"data": "scan.h5"} | flags_for(folder, scan, "geometry", *LENGTHS[1:])


def as_nxtomo(folder, scan):
    parts = [(2, scan.darks), (1, scan.flats), (0, scan.frames)]
    parts = [(key, frames) for key, frames in parts if frames is not None]
    keys = np.concatenate([np.full(len(frames), key) for key, frames in parts])
    angles = np.r_[np.zeros(len(keys) - len(scan.angles)), scan.angles]
    with h5py.File(folder / "scan.nx", "w") as file:
        file["entry/definition"] = "NXtomo"
        detector = file.create_group("entry/instrument/detector")
        detector["data"] = np.concatenate([frames for _, frames in parts])
        detector["image_key"] = keys
        put_with_unit(file, "entry/sample/rotation_angle", angles, "degree")
        for name in "x_pixel_size", "y_pixel_size":
            put_with_unit(detector, name, scan.bin_width / 1000, "m")
        if scan.geometry != "parallel":
            put_with_unit(detector, "distance", scan.source_detector - scan.source_origin, "mm")
            put_with_unit(file, "entry/instrument/source/distance", -scan.source_origin, "mm")
    return {"data": "scan.nx"} | ({"geometry": "fan"} if scan.geometry == "fan" else {})


def as_tiff_stack(folder, scan):
    tifffile.imwrite(folder / "scan.tif", scan.frames, photometric="minisblack")
    names = ["geometry", "angles", *LENGTHS, "flats", "darks"]
    return {"data": "scan.tif"} | flags_for(folder, scan, *names)


def as_tiff_folder(folder, scan):
    (folder / "scan").mkdir()
    for name, frames in ("tomo", scan.frames), ("flat", scan.flats), ("dark", scan.darks):
        for i, frame in enumerate([] if frames is None else frames):
            tifffile.imwrite(folder / f"scan/{name}_{i:04}.tif", frame, photometric="minisblack")
    np.savetxt(folder / "scan/angles.txt", scan.angles)
    return {"data": "scan"} | flags_for(folder, scan, "geometry", *LENGTHS)


def as_mrc(folder, scan):
    frames = scan.frames if scan.frames.dtype in ("u2", "i2") else scan.frames.astype("f4")
    write_mrc(folder / "scan.mrc", frames, "Tilt axis angle = 0", angstroms=1e7 * scan.bin_width)
    np.savetxt(folder / "scan.rawtlt", scan.angles)
    return {"data": "scan.mrc"} | flags_for(folder, scan, "flats", "darks")


def write_laboratory_frames(folder, scan, first, white):
    """Such a scanner corrects its frames itself. Their rows and columns run against ours."""
    dark = 0 if scan.darks is None else scan.darks.mean(0)
    counts = white * (scan.frames.astype(float) - dark) / (scan.flats.mean(0) - dark)
    for i, frame in enumerate(np.rint(counts.clip(0, 65535)).astype("u2")):
        path = folder / f"scan_{first + i:04}.tif"
        tifffile.imwrite(path, frame[::-1, ::-1], photometric="minisblack")


def write_keys(path, section, keys):
    path.write_text("\r\n".join([f"[{section}]", *(f"{k}={v}" for k, v in keys.items())]))


def as_nikon(folder, scan):
    views, rows, bins = scan.frames.shape
    keys = {"Name": "scan", "Projections": views, "DetectorPixelsX": bins, "DetectorPixelsY": rows}
    keys |= {"DetectorPixelSizeX": scan.bin_width, "DetectorPixelSizeY": scan.bin_width}
    keys |= {"SrcToObject": scan.source_origin, "SrcToDetector": scan.source_detector}
    keys |= {"WhiteLevel": 40000, "InitialAngle": scan.angles[0] + 180}
    write_keys(folder / "scan.xtekct", "XTekCT", keys)
    table = "".join(f"{i + 1}\t{a - scan.angles[0]}\t0\n" for i, a in enumerate(scan.angles))
    (folder / "_ctdata.txt").write_text("Projection\tAngle(deg)\tTime(s)\n" + table)
    write_laboratory_frames(folder, scan, 1, 40000)
    return {"data": "scan.xtekct"}


def as_skyscan(folder, scan):
    views, rows, bins = scan.frames.shape
    step = scan.angles[1] - scan.angles[0]
    keys = {"Filename Prefix": "scan_", "Number of Files": views, "Number of Rows": rows}
    keys |= {"Number of Columns": bins, "Reference Intensity": 40000}
    keys |= {"Object to Source (mm)": scan.source_origin}
    keys |= {"Camera to Source (mm)": scan.source_detector}
    magnification = scan.source_detector / scan.source_origin
    keys |= {"Image Pixel Size (um)": 1000 * scan.bin_width / magnification}
    keys |= {"Rotation Step (deg)": abs(step), "Rotation Direction": "CW" if step > 0 else "CC"}
    write_keys(folder / "scan.log", "Acquisition", keys)
    write_laboratory_frames(folder, scan, 0, 40000)
    return {"data": "scan.log"}


def as_mat(folder, scan):
    """As HelTomo keeps a scan, but with its views first."""
    facts = {"angles": scan.angles, "pixelSizePost": scan.bin_width}
    if scan.geometry != "parallel":
        facts |= {"distanceSourceOrigin": scan.source_origin}
        facts |= {"distanceSourceDetector": scan.source_detector}
    scipy.io.savemat(
        folder / "scan.mat", {"CtData": {"sinogram": scan.frames, "parameters": facts}}
    )
    return {"data": "scan.mat"} | flags_for(folder, scan, "geometry", "flats", "darks")


def as_npy(folder, scan):
    np.save(folder / "scan.npy", scan.frames)
    names = ["geometry", "angles", *LENGTHS, "flats", "darks"]
    return {"data": "scan.npy"} | flags_for(folder, scan, *names)


WRITERS = {
    "data exchange": as_data_exchange,
    "nxtomo": as_nxtomo,
    "tiff stack": as_tiff_stack,
    "tiff folder": as_tiff_folder,
    "mrc": as_mrc,
    "nikon": as_nikon,
    "skyscan": as_skyscan,
    "mat": as_mat,
    "npy": as_npy,
}


def containers_for(scan):
    """Those that can hold the scan."""
    is_laboratory = scan.geometry == "cone" and scan.flats is not None
    is_even = np.allclose(scan.angles, scan.angles[1] * np.arange(len(scan.angles)))
    can = {"mrc": scan.geometry == "parallel", "nikon": is_laboratory}
    can["skyscan"] = is_laboratory and is_even
    return [container for container in WRITERS if can.get(container, True)]


def write_scan(folder, container, scan):
    """Returns the flags of sysmat-solve, run in `folder`: the data, and what the file cannot say.

    No container states the axis, so every one should give the same image, in the same place."""
    return WRITERS[container](folder, scan)
