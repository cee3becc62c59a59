"""CT, PET and NM images, against pydicom and dciodvfy."""

import shutil
import subprocess

import dicom_files as files
import nibabel
import numpy as np
import pydicom
import pytest
from conftest import BUILD
from pydicom.data import get_testdata_file
from scipy.spatial.transform import Rotation

pytestmark = files.needs_module

SHAPE = (6, 7, 9)
TO_DICOM = np.diag([-1, -1, 1, 1])
TURNS = {
    "axial": np.eye(3),
    "feet first": np.diag([-1, 1, -1]),
    "against the normal": np.diag([1, 1, -1]),
    "coronal": np.array([[1, 0, 0], [0, 0, 1], [0, -1, 0]]),
    "oblique": Rotation.from_rotvec([0.3, -0.5, 0.9]).as_matrix(),
    "tilted gantry": np.array([[1, 0, 0], [0, 1, 0.3], [0, 0, 1]]),
}
CENTRE = np.array([12, -150, -830])


def ramp(points):
    """Every axis has a slope of its own, so any flip or swap shows."""
    return 1000 + (points - CENTRE) @ [7, 13, -23]


def write(sm, modality="CT", turn="axial", folder="in", **fields):
    affine = files.centred_grid(SHAPE, [2, 3, 2.5], CENTRE, TURNS[turn])
    values = ramp(files.points_of(affine, SHAPE))
    return files.write_series(sm.folder / folder, modality, values, affine, **fields), values


@pytest.mark.parametrize("turn", TURNS)
@pytest.mark.parametrize("modality", ["CT", "PT"])
def test_a_series_keeps_its_values_and_place(sm, modality, turn):
    write(sm, modality, turn, PatientPosition="FFS")
    sm.run("sysmat", "convert", "in", "out.nii")
    image = nibabel.load(sm.folder / "out.nii")
    places = files.points_of(TO_DICOM @ image.affine, SHAPE)
    assert np.allclose(image.get_fdata().T, ramp(places), atol=0.1)
    assert np.linalg.det(image.affine) > 0

    sm.run("sysmat", "convert", "in", "out_%03d.dcm")
    values, places, written = files.read_written(sm.folder.glob("out_*.dcm"))
    assert np.allclose(values, ramp(places), atol=0.15)
    assert np.allclose(places.mean((0, 1, 2)), CENTRE, atol=1e-3)
    assert {file.Modality for file in written} == {modality}
    assert len({file.SOPInstanceUID for file in written}) == SHAPE[0]
    assert (
        {file.SeriesInstanceUID for file in written} == {written[0].SeriesInstanceUID} != {"2.25.1"}
    )
    assert {name: str(written[3].get(name)) for name in files.PATIENT} == files.PATIENT
    files.assert_valid(sm.folder / "out_002.dcm")


@pytest.mark.parametrize("turn", ["against the normal", "oblique"])
@pytest.mark.parametrize(
    ("modality", "output"),
    [("ct", "%02d.dcm"), ("pet", "%02d.dcm"), ("nm", "%02d.dcm"), ("nm", "whole.dcm")],
)
def test_nifti_is_written_as_any_modality(sm, modality, output, turn):
    affine = files.centred_grid(SHAPE, [2, 3, 2.5], CENTRE, TURNS[turn])
    values = (ramp(files.points_of(affine, SHAPE)) - 900) * 1e-5
    nibabel.save(nibabel.Nifti1Image(values.T, TO_DICOM @ affine), sm.folder / "in.nii")
    (sm.folder / "out").mkdir()
    sm.run("sysmat", "convert", "in.nii", f"out/{output}", modality=modality)
    paths = list(sm.folder.glob("out/*"))
    read, places, written = files.read_written(paths)
    assert read.shape == SHAPE
    assert np.allclose(read, (ramp(places) - 900) * 1e-5, atol=3e-7)
    assert written[0].get("Units") != "BQML"
    assert written[0].get("RescaleType") != "HU"
    assert not written[0].get("CorrectedImage")
    files.assert_valid(paths[0])
    sm.run("sysmat", "convert", "out", "back.nii")
    back = nibabel.load(sm.folder / "back.nii")
    places = files.points_of(TO_DICOM @ back.affine, SHAPE)
    assert np.allclose(back.get_fdata().T, (ramp(places) - 900) * 1e-5, atol=3e-7)


def test_files_that_pydicom_ships(sm):
    path = get_testdata_file("CT_small.dcm")
    assert sm.read(path).mean(dtype=float) == pytest.approx(-119.07385)
    sm.run("sysmat", "convert", path, "again.dcm")
    assert np.array_equal(files.read_written([sm.folder / "again.dcm"])[0][0], sm.read(path))
    folder = get_testdata_file("2062").rsplit("/", 1)[0]
    assert sm.json("info", folder)["pixel"][2] == 2.5


@pytest.mark.parametrize(
    "command",
    [
        "dcmconv +ti",
        "dcmconv +tb",
        "dcmconv +td",
        "dcmconv -F +ti",
        "dcmcrle",
        "dcmcjpeg",
        "dcmcjpls",
    ],
)
def test_transfer_syntaxes_with_no_dictionary(sm, rng, command):
    if not shutil.which(command.split()[0]):
        pytest.skip("DCMTK's programs are absent")
    pixels = rng.integers(0, 4000, (8, 10)).astype(np.uint16)
    files.save(files.data_set("CT", pixels, RescaleSlope=2, RescaleIntercept=-7), sm.folder / "a")
    subprocess.run([*command.split(), "a", "b.dcm"], cwd=sm.folder, check=True)
    sm.env["DCMDICTPATH"] = "absent.dic"
    assert np.array_equal(sm.read("b.dcm"), 2.0 * pixels - 7)
    sm.run("sysmat", "convert", "b.dcm", "c.dcm")
    assert all(line.startswith("note") or "note:" in line for line in sm.last.stderr.splitlines())
    assert pydicom.dcmread(sm.folder / "c.dcm").PatientID == files.PATIENT["PatientID"]


def test_bits_beyond_those_stored_do_not_count(sm):
    data = files.data_set("CT", np.array([[0x0FFF, 0x7005], [0x0800, 0x07FF]], np.int16))
    data.BitsStored, data.HighBit = 12, 11
    files.save(data, sm.folder / "a.dcm")
    assert sm.read("a.dcm").tolist() == [[-1, 5], [-2048, 2047]]


def test_an_enhanced_file_has_a_place_and_slope_for_each_frame(sm, rng):
    pixels = rng.integers(0, 99, (3, 4, 5)).astype(np.uint16)
    frames = [
        files.item(
            PlanePositionSequence=[files.item(ImagePositionPatient=[0, 0, z])],
            PixelValueTransformationSequence=[files.item(RescaleSlope=z, RescaleIntercept=0)],
        )
        for z in (5, 1, 3)
    ]
    shared = files.item(
        PlaneOrientationSequence=[files.item(ImageOrientationPatient=[1, 0, 0, 0, 1, 0])],
        PixelMeasuresSequence=[files.item(PixelSpacing=[1, 1])],
    )
    groups = {
        "PerFrameFunctionalGroupsSequence": frames,
        "SharedFunctionalGroupsSequence": [shared],
    }
    files.save(files.data_set("CT", pixels, **groups), sm.folder / "a.dcm")
    assert np.array_equal(sm.read("a.dcm"), pixels[[1, 2, 0]] * np.c_[[1, 3, 5]][..., None])


def test_dynamic_pet_keeps_its_frames_times_and_unit(sm):
    affine = files.centred_grid(SHAPE, [2, 3, 2.5], CENTRE)
    values = ramp(files.points_of(affine, SHAPE))
    facts = {"NumberOfTimeSlices": 3, "Units": "BQML", "CorrectedImage": ["DECY", "ATTN"]}
    facts |= {"SeriesDate": "20190605", "SeriesTime": "235930", "DecayCorrection": "ADMIN"}
    clocks = [("20190605", "235930"), ("20190605", "235950"), ("20190606", "000030")]
    for time, (start, duration) in enumerate([(0, 20), (20, 40), (60, 100)]):
        paths = files.write_series(
            *(sm.folder / "in", "PT", values * (time + 1), affine, str(9 - time)),
            **dict(zip(["AcquisitionDate", "AcquisitionTime"], clocks[time], strict=True)),
            FrameReferenceTime=1000 * start,
            ActualFrameDuration=1000 * duration,
            **facts,
        )
    assert np.allclose(sm.read("in"), np.multiply.outer([1, 2, 3], values), atol=0.2)
    sm.run("sysmat", "convert", "in", "out_%03d.dcm")
    written = files.read_written(sm.folder.glob("out_*"))[2]
    assert [file.ImageIndex for file in written] == list(range(1, 19))
    assert [file.ActualFrameDuration for file in written[::6]] == [20000, 40000, 100000]
    assert [file.FrameReferenceTime for file in written[::6]] == [10000, 40000, 110000]
    assert [(file.AcquisitionDate, file.AcquisitionTime[:6]) for file in written[::6]] == clocks
    assert {name: written[7].get(name) for name in facts} == facts
    files.assert_valid(sm.folder / "out_007.dcm")
    paths[2].unlink()
    assert "2 of its 3 time frames" in sm.fails("sysmat", "convert", "in", "out.npy")


def change(path, **fields):
    data = pydicom.dcmread(path)
    data.update(fields)
    data.save_as(path)


def move(path, shift):
    place = np.array(pydicom.dcmread(path).ImagePositionPatient, float) + shift
    change(path, ImagePositionPatient=files.plain(place))


def cut(path):
    path.write_bytes(path.read_bytes()[:-20])


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda path: path.unlink(), "a slice is missing between IM"),
        (lambda path: shutil.copy(path, path.with_name("copy")), "a slice is repeated"),
        (lambda path: move(path, [0, 0, 0.8]), "not evenly spaced"),
        (lambda path: move(path, [4, 0, 0]), "not evenly spaced"),
        (lambda path: change(path, PixelSpacing=[3, 2.5]), "another PixelSpacing"),
        (lambda path: change(path, ImageOrientationPatient=[0, 1, 0, 1, 0, 0]), "orientation"),
        (lambda path: change(path, ImageOrientationPatient=[0] * 6), "right angles"),
        (lambda path: change(path, ImagePositionPatient=[1, 2]), "has 2 values"),
        (lambda path: change(path, ImagePositionPatient=None), "lacks ImagePositionPatient"),
        (lambda path: change(path, Rows=6), "another size"),
        (lambda path: change(path, BitsAllocated=32), "32 bits"),
        (lambda path: change(path, PixelData=bytes(20)), "20 bytes of pixels"),
        (cut, "damaged"),
    ],
)
def test_a_faulty_series_is_refused_by_its_cause(sm, damage, cause):
    damage(write(sm)[0][2])
    message = sm.fails("sysmat", "convert", "in", "out.npy")
    assert cause in message
    assert not any(secret in message for secret in files.SECRETS)


def test_several_series_are_listed_and_one_is_chosen(sm):
    values = write(sm)[1]
    write(sm, "PT", "coronal", prefix="P", SeriesInstanceUID="2.25.2", SeriesNumber=5)
    (sm.folder / "in/notes.txt").write_text("no DICOM")
    message = sm.fails("sysmat", "convert", "in", "out.npy")
    assert "series2" in message
    assert "series5" in message
    assert np.allclose(sm.read("in:series2"), values, atol=0.1)


def test_a_pet_series_knows_of_slices_that_are_missing_at_an_end(sm):
    write(sm, "PT", NumberOfSlices=6)[0][-1].unlink()
    sm.read("in")
    assert "5 of the 6 slices" in sm.last.stderr


def test_what_dicom_cannot_hold_is_refused(sm, array):
    sm.save("a.npy", array)
    assert "NAME_%03d.dcm" in sm.fails("sysmat", "convert", "a.npy", "a.dcm", status=2)
    assert "DICOM" in sm.fails("sysmat", "convert", "a.npy", "%d.dcm", type="uint8", status=2)
    assert "JPEG 2000" in sm.fails("sysmat", "convert", get_testdata_file("JPEG2000.dcm"), "b.npy")


@pytest.mark.threads
def test_the_same_bytes_on_any_threads(sm):
    write(sm, "PT")
    for threads in (1, 3):
        sm.env["OMP_NUM_THREADS"] = str(threads)
        subprocess.run(
            sm.command("sysmat", "convert", "in", f"{threads}_%d.dcm"),
            cwd=sm.folder,
            env=sm.env,
            check=True,
        )
    for i in range(SHAPE[0]):
        assert (sm.folder / f"1_{i}.dcm").read_bytes() == (sm.folder / f"3_{i}.dcm").read_bytes()


def test_a_module_that_does_not_load_is_named(sm, array):
    write(sm)
    sm.save("a.npy", array)
    (sm.folder / "dicom.so").write_text("no library")
    sm.env["SYSMAT_MODULE_PATH"] = str(sm.folder)
    for words in (["in", "out.npy"], ["a.npy", "out_%d.dcm"]):
        assert "DICOM needs the module dicom.so" in sm.fails("sysmat", "convert", *words)


def test_a_stack_that_is_solved_in_slabs_is_one_ct_series(sm, rng):
    job = {"geometry": "parallel", "pixel": 0.5, "center": 4, "quiet": True}
    job["data"] = sm.save("y.npy", rng.uniform(0, 0.1, (12, 5, 9)))
    sm.run("sysmat-solve", output="whole.nii", **job)
    sm.run("sysmat-solve", output="out_%d.dcm", slab=2, **job)
    image = nibabel.load(sm.folder / "whole.nii")
    values, places, written = files.read_written(sm.folder.glob("out_*"))
    assert np.allclose(values, image.get_fdata().T, atol=1e-4 * np.abs(values).max())
    assert np.allclose(places, files.points_of(TO_DICOM @ image.affine, values.shape), atol=1e-5)
    assert {(file.Modality, file.RescaleType) for file in written} == {("CT", "US")}
    assert len({file.SeriesInstanceUID for file in written}) == 1
    files.assert_valid(sm.folder / "out_0.dcm")


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        "sysmat convert ct out.dcm --modality nm",
        "sysmat-solve --data nm.dcm --ct ct --scatter auto --collimator-holes 1,24 --iterations 1",
    ],
)
def test_each_allocation_fails_in_turn(sm, command):
    ones = np.ones((2, 2, 2, 3))
    files.save(
        files.projections({(126, 154): 9 * ones, (112, 126): ones}, (0, 180), 90),
        sm.folder / "nm.dcm",
    )
    ct = ones[0] * [-1000, 0, 40]
    files.write_series(sm.folder / "ct", "CT", ct, files.centred_grid((2, 2, 3), [9, 9, 9]))
    words = [*command.split(), "--quiet", *(["-o", "out.dcm"] if "solve" in command else [])]
    result = subprocess.run(
        [BUILD / "tests/fail_allocation", "out.dcm", *words],
        cwd=sm.folder,
        env=sm.env,
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == 0, result.stderr[-3000:]
