"""Scanners' own files of a lopsided object, projected by closed forms."""

import numpy as np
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


def write_mrc(path, frames, label="", extra=b"", kind=b"", counts=(0, 0), order="<"):
    header = np.zeros(256, f"{order}i4")
    header[:4] = *frames.shape[::-1], {"i2": 1, "f4": 2, "u2": 6}[frames.dtype.str[1:]]
    header[7:10], header[16:19], header[23] = frames.shape[::-1], (1, 2, 3), len(extra)
    header[10:13] = (
        (20 * np.array(frames.shape[::-1], f"{order}f4")).astype(f"{order}f4").view(header.dtype)
    )
    raw = bytearray(header.tobytes())
    raw[104 : 104 + len(kind)], raw[128:132] = kind, np.array(counts, f"{order}i2").tobytes()
    raw[208:214] = b"MAP " + (b"DD" if order == "<" else b"\x11\x11")
    raw[224 : 224 + len(label)] = label.encode()
    path.write_bytes(raw + extra + frames.astype(frames.dtype.newbyteorder(order)).tobytes())
