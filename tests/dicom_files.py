"""DICOM files of closed-form patients, written and read by pydicom.

All places are DICOM's: x to the patient's left, y to the back and z to the head, in mm.
"""

import shutil
import subprocess
from dataclasses import dataclass, field

import numpy as np
import pydicom
import pytest
from conftest import BUILD
from pydicom.dataset import Dataset, FileMetaDataset

needs_module = pytest.mark.skipif(
    not any(BUILD.glob("lib*/**/sysmat/dicom.so")), reason="the DICOM module was not built"
)

CLASSES = {"CT": "2", "PT": "128", "NM": "20"}
PATIENT = {
    "PatientName": "Quixöte^Zebulon",
    "PatientID": "ZQ-774411",
    "PatientBirthDate": "19470312",
    "PatientSex": "M",
    "PatientWeight": "81.25",
    "StudyInstanceUID": "2.25.918273645",
    "StudyDate": "20190605",
    "StudyTime": "101112",
    "StudyID": "STUDY909",
    "AccessionNumber": "ACC55123",
    "StudyDescription": "Xylophone protocol",
    "FrameOfReferenceUID": "2.25.5647382910",
}
SECRETS = [value for value in PATIENT.values() if len(value) > 6] + ["Zebulon"]


def item(**fields):
    out = Dataset()
    out.update({name: plain(value) for name, value in fields.items() if value is not None})
    return out


def plain(value):
    if isinstance(value, np.ndarray):
        return [plain(v) for v in value.tolist()]
    return round(value, 7) if isinstance(value, float) else value


def data_set(modality, pixels, **fields):
    out = item(
        **{"SpecificCharacterSet": "ISO_IR 192", "SeriesInstanceUID": "2.25.1", "SeriesNumber": 2}
        | PATIENT
        | fields,
        SOPClassUID="1.2.840.10008.5.1.4.1.1." + CLASSES[modality],
        SOPInstanceUID="2.25.77",
        Modality=modality,
    )
    out.file_meta = FileMetaDataset()
    out.set_pixel_data(pixels, "MONOCHROME2", 8 * pixels.itemsize, generate_instance_uid=False)
    return out


def save(data, path):
    path.parent.mkdir(exist_ok=True)
    data.save_as(path, enforce_file_format=True)


def points_of(affine, shape):
    """The places of the voxels of [slice, row, column]."""
    return np.moveaxis(np.indices(shape)[::-1], 0, -1) @ affine[:3, :3].T + affine[:3, 3]


def centred_grid(shape, steps, centre=(0, 0, 0), turn=None):
    affine = np.eye(4)
    affine[:3, :3] = (np.eye(3) if turn is None else turn) @ np.diag(steps)
    affine[:3, 3] = centre - affine[:3, :3] @ ((np.array(shape[::-1]) - 1) / 2)
    return affine


def write_series(folder, modality, values, affine, prefix="", **fields):
    """Each slice has its own rescaling, and a name and number that say nothing of its place."""
    lengths = np.linalg.norm(affine[:3, :3], axis=0)
    paths = []
    for index, number in enumerate(np.random.default_rng(1).permutation(len(values))):
        slope = plain(float(np.abs(values).max() + 1100) / (30000 - 100 * index))
        intercept = -1024 - index if modality == "CT" else 0
        data = data_set(
            modality,
            np.rint((values[index] - intercept) / slope).astype(np.int16),
            ImagePositionPatient=affine[:3, 3] + index * affine[:3, 2],
            ImageOrientationPatient=(affine[:3, :2] / lengths[:2]).T.ravel(),
            PixelSpacing=lengths[[1, 0]],
            SliceThickness=17,
            InstanceNumber=int(number),
            RescaleSlope=slope,
            RescaleIntercept=intercept,
            **fields,
        )
        paths.append(folder / f"{prefix}IM{number}")
        save(data, paths[-1])
    return paths


def read_written(paths):
    """The values of files, their voxels' places, and the files. Each has one frame or several."""
    files = [pydicom.dcmread(path) for path in sorted(paths)]
    values, places = [], []
    for file in files:
        where = file.DetectorInformationSequence[0] if file.Modality == "NM" else file
        frames = file.pixel_array.reshape(-1, file.Rows, file.Columns)
        along, down = np.array(where.ImageOrientationPatient, float).reshape(2, 3)
        step = np.cross(along, down) * float(file.get("SpacingBetweenSlices", 0))
        height, width = map(float, file.PixelSpacing)
        corner = np.array(where.ImagePositionPatient, float)
        places.append(points_of(np.c_[along * width, down * height, step, corner], frames.shape))
        values.append(frames * float(file.RescaleSlope) + float(file.RescaleIntercept))
    return np.concatenate(values), np.concatenate(places), files


def assert_valid(path):
    if not shutil.which("dciodvfy"):
        pytest.skip("dciodvfy is absent")
    result = subprocess.run(["dciodvfy", path], capture_output=True, check=False)
    text = result.stderr.decode(errors="replace")
    assert result.returncode == 0, text
    assert "Error" not in text, text


def centroid(values, places):
    return np.tensordot(values, places, values.ndim) / values.sum()


@dataclass
class Patient:
    """Three unlike Gaussian spots in an endless cylinder of water that lies off the axis."""

    centre: np.ndarray = field(default_factory=lambda: np.zeros(3))
    mu: float = 0
    spots = (((28, -8, 18), 9, 900), ((-6, 24, -14), 10, 400), ((-8, -22, 2), 9, 250))
    body, radius = np.array([10, 4]), 62

    def activity(self, points):
        return sum(
            peak * np.exp(-((points - self.centre - at) ** 2).sum(-1) / (2 * sigma**2))
            for at, sigma, peak in self.spots
        )

    def hounsfield(self, points):
        distance = np.linalg.norm((points - self.centre)[..., :2] - self.body, axis=-1)
        return -1000 * np.clip((distance - self.radius) / 4 + 0.5, 0, 1)

    def seen_from(self, angle, rows, bins, height, width):
        """By PS3.3 C.8.4.12, 0 is at the back and 90 at the left. The head is at the top."""
        towards = np.array([np.sin(np.radians(angle)), np.cos(np.radians(angle)), 0])
        right = np.cross([0, 0, 1], towards)
        grid = np.c_[right * width, [0, 0, -height], towards * 4]
        points = points_of(centred_grid((41, rows, bins), [1] * 3, turn=grid), (41, rows, bins))
        offset = points[..., :2] - self.body
        along, across = offset @ towards[:2], offset @ right[:2]
        half = np.sqrt(np.maximum(self.radius**2 - across**2, 0))
        survival = np.exp(-self.mu * np.clip(half - along, 0, 2 * half))
        return 4 * (self.activity(points + self.centre) * survival).sum(0)


ROWS, BINS, HEIGHT, WIDTH = 14, 26, 7.0, 6.0


def views_of(patient, angles):
    return np.array([patient.seen_from(a, ROWS, BINS, HEIGHT, WIDTH) for a in angles])


def projections(windows, starts, step, corner=None, **fields):
    """`windows` maps limits to [head, view, row, bin]. The frames are stored shuffled."""
    frames = np.array(list(windows.values()))
    order = np.random.default_rng(2).permutation(np.prod(frames.shape[:3]))
    window, head, view = (np.indices(frames.shape[:3]).reshape(3, -1)[:, order] + 1).tolist()
    rotation = item(
        StartAngle=starts[0],
        AngularStep=abs(step),
        RotationDirection="CC" if step > 0 else "CW",
        NumberOfFramesInRotation=frames.shape[2],
        ActualFrameDuration=20000,
    )
    heads = [
        item(
            StartAngle=start,
            RadialPosition=150.0 + 10 * i + np.arange(frames.shape[2]),
            CollimatorType="PARA",
            ImagePositionPatient=corner,
        )
        for i, start in enumerate(starts)
    ]
    ranges = [item(EnergyWindowLowerLimit=a, EnergyWindowUpperLimit=b) for a, b in windows]
    return data_set(
        "NM",
        np.rint(frames.reshape(-1, *frames.shape[3:])[order]).astype(np.uint16),
        ImageType=["ORIGINAL", "PRIMARY", "TOMO", "EMISSION"],
        PixelSpacing=[HEIGHT, WIDTH],
        EnergyWindowVector=window,
        DetectorVector=head,
        AngularViewVector=view,
        RotationInformationSequence=[rotation],
        DetectorInformationSequence=heads,
        EnergyWindowInformationSequence=[item(EnergyWindowRangeSequence=[r]) for r in ranges],
        **fields,
    )


def heads_of(patient, starts, step, count):
    return np.array([views_of(patient, start + step * np.arange(count)) for start in starts])
