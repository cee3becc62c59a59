"""SPECT from DICOM and Interfile with several heads and windows, and attenuation from a CT."""

import dicom_files as files
import emission_scans
import nibabel
import numpy as np
import pytest
from dicom_files import BINS, HEIGHT, ROWS, WIDTH, Patient

PEAK, BELOW, ABOVE = (126, 154), (112, 126), (154, 161)
CENTRE = np.array([3.0, -140, -800])
# As a Siemens camera states it: the first voxel of the image.
CORNER = CENTRE + np.array([(1 - BINS) * WIDTH, (1 - BINS) * WIDTH, (ROWS - 1) * HEIGHT]) / 2
WATER = 0.01538  # per mm at 140 keV
METHOD = {"algorithm": "osem", "iterations": 6, "subsets": 4}
dicom = files.needs_module


def solve(sm, data="nm.dcm", **options):
    sm.run("sysmat-solve", data=data, output="out.nii", **METHOD | options)
    image = nibabel.load(sm.folder / "out.nii")
    values = image.get_fdata().T
    return values, files.points_of(np.diag([-1, -1, 1, 1]) @ image.affine, values.shape)


def assert_shows(patient, values, places, tolerance=0.1):
    truth = patient.activity(places)
    assert values.sum() == pytest.approx(truth.sum(), rel=0.03)
    assert np.linalg.norm(files.centroid(values, places) - files.centroid(truth, places)) < 0.7
    assert np.linalg.norm(values - truth) < tolerance * 1.5 * np.linalg.norm(truth)


def write_ct(sm, patient, shape=(14, 40, 44), turn=(1, 1, 1), **fields):
    affine = files.centred_grid(shape, [4, 4, 8], np.add(patient.centre, (5, 2, 1)), np.diag(turn))
    values = patient.hounsfield(files.points_of(affine, shape))
    files.write_series(sm.folder / "ct", "CT", values, affine, KVP=120, **fields)
    return values, affine


def write_scan(sm, patient, starts=(0, 180), step=15, count=12, **fields):
    frames = files.heads_of(patient, starts, step, count)
    data = files.projections({PEAK: frames}, starts, step, CORNER, **fields)
    files.save(data, sm.folder / "nm.dcm")
    return data


@dicom
@pytest.mark.parametrize("position", ["HFS", "FFS"])
@pytest.mark.parametrize(
    ("starts", "step", "count"),
    [([40], 15, 24), ([180, 0], -15, 12), ([135, 45], 10, 9), ([10, 133, 250], -15, 8)],
)
def test_a_lopsided_patient_with_a_ct(sm, position, starts, step, count):
    patient = Patient(CENTRE, WATER)
    write_scan(sm, patient, starts, step, count, PatientPosition=position)
    turn = (1, 1, 1) if position == "HFS" else (-1, 1, -1)
    write_ct(sm, patient, turn=turn, PatientPosition=position)
    output = "out_%03d.dcm" if step > 0 else "out_all.dcm"
    sm.run("sysmat-solve", data="nm.dcm", ct="ct", output=output, **METHOD)
    assert "warning" not in sm.last.stderr
    paths = list(sm.folder.glob("out_*"))
    values, places, written = files.read_written(paths)
    assert_shows(patient, values, places)
    assert {name: str(written[0].get(name)) for name in files.PATIENT} == files.PATIENT
    entry = written[0].PatientGantryRelationshipCodeSequence[0].CodeMeaning
    assert entry == ("headfirst" if position == "HFS" else "feet-first")
    files.assert_valid(paths[0])


@dicom
def test_frames_with_the_feet_at_the_top_and_heads_known_by_their_rows(sm):
    patient = Patient(CENTRE)
    frames = files.heads_of(patient, (180, 90), 10, 9)[..., ::-1, ::-1]
    corner = CENTRE + np.array([(BINS - 1) * WIDTH / 2, 0, (1 - ROWS) * HEIGHT / 2])
    data = files.projections({PEAK: frames}, (180, 90), 10, corner)
    for head, row in zip(data.DetectorInformationSequence, ([-1, 0], [0, -1]), strict=True):
        del head.StartAngle
        head.ImageOrientationPatient = [*row, 0, 0, 0, 1]
    files.save(data, sm.folder / "nm.dcm")
    assert_shows(patient, *solve(sm))


@dicom
def test_a_stored_matrix_gives_the_same_image_and_each_view_keeps_its_radius(sm):
    write_scan(sm, Patient(CENTRE), (90, 270), -15)
    wanted, places = solve(sm, collimator="1,0.02", patient_position="FFP")
    assert "--patient-position is ignored" in sm.last.stderr
    recipe = sm.json("info", sm.gen(template="nm.dcm", collimator="1,0.02"))["recipe"]
    assert (float(recipe["first-angle"]), float(recipe["range"])) == (-90, -360)
    assert recipe["orbit-radius"] == ",".join(map(str, [*range(150, 162), *range(160, 172)]))
    values, same_places = solve(sm, matrix="A.smx")
    assert np.array_equal(values, wanted)
    assert np.array_equal(places, same_places)
    # An image in any format comes back onto its grid.
    for name in ("start.nii", "start.hv", "start.h5", "start.dcm"):
        sm.run("sysmat-solve", data="nm.dcm", output=name, **METHOD)
        again = sm.solve("nm.dcm", matrix=None, start=name, iterations=0)
        assert "warning" not in sm.last.stderr
        assert np.allclose(again, sm.read("start.nii"), atol=0.02)


@dicom
def test_nothing_but_dicom_holds_the_patient(sm):
    patient = Patient(CENTRE, WATER)
    write_scan(sm, patient)
    write_ct(sm, patient, PatientID="OTHER-123456")
    kept = {"report": "k.json", "checkpoint": "k.ckpt", "save_recipe": "k.ini", "iterations": 1}
    said = ""
    for output in ("k.nii", "k.hv", "k.h5", "k.tif"):
        said += sm.run("sysmat-solve", data="nm.dcm", ct="ct", output=output, **kept).stderr
    assert "another patient's ID" in said
    said += sm.run("sysmat", "info", "ct").stdout + sm.run("sysmat", "info", "nm.dcm").stdout
    everything = said.encode() + b"".join(path.read_bytes() for path in sm.folder.glob("k.*"))
    assert not [text for text in [*files.SECRETS, "OTHER-123456"] if text.encode() in everything]


@dicom
def test_a_ct_that_does_not_cover_the_field_or_is_none(sm):
    patient = Patient(CENTRE, WATER)
    write_scan(sm, patient)
    write_ct(sm, patient, (7, 40, 44), FrameOfReferenceUID="2.25.3")
    solve(sm, ct="ct", iterations=1)
    assert "ct does not cover the field: 6 of the image's 14 slices" in sm.last.stderr
    assert "another frame of reference" in sm.last.stderr
    job = {"data": "nm.dcm", "output": "x.npy"}
    assert "give it as --ct" in sm.fails("sysmat-solve", mu_map="ct", **job)
    assert "holds one slice" in sm.fails("sysmat-solve", ct="ct/IM0", **job)
    assert "Hounsfield" in sm.fails("sysmat-solve", ct="out.nii", **job)
    assert "not both" in sm.fails("sysmat-solve", ct="ct", mu_map="out.nii", status=2, **job)
    assert "holds an image" in sm.fails("sysmat-solve", data="ct", output="x.npy")


PET = {"geometry": "pet", "rings": 4, "detectors": 96, "ring_radius": 150, "ring_pitch": 16}
PET |= {"image": "26x26x7", "pixel": "7x7x8", "bins": 45}


@dicom
@pytest.mark.parametrize("position", ["HFS", "FFS", "HFP", "FFDL"])
def test_pet_takes_its_position_study_and_map_from_a_ct(sm, position):
    patient = Patient(CENTRE)
    sm.gen(**PET)
    turn = np.diag([-1, -1, 1]) @ emission_scans.to_patient(position)
    places = files.points_of(files.centred_grid((7, 26, 26), [7, -7, 8], CENTRE, turn), (7, 26, 26))
    mu = 9.6e-6 * (patient.hounsfield(places) + 1000)
    data = sm.project(patient.activity(places), mu_map=mu)
    wanted = sm.solve(data, mu_map=mu, iterations=3)
    write_ct(sm, patient, PatientPosition=position)
    job = {"matrix": "A.smx", "data": "data.npy", "ct": "ct", "iterations": 3}
    sm.run("sysmat-solve", isocenter="3x-140x-800", output="out_%d.dcm", **job)
    assert "warning" not in sm.last.stderr
    values, written_places, written = files.read_written(sm.folder.glob("out_*"))
    assert np.allclose(written_places, places, atol=1e-3)
    assert np.abs(values - wanted).max() < 0.01 * wanted.max()
    assert written[0].Modality == "PT"
    assert {name: str(written[0].get(name)) for name in files.PATIENT} == files.PATIENT
    files.assert_valid(sm.folder / "out_0.dcm")
    sm.run("sysmat-solve", output="far.npy", **job)
    assert "does not cover the field: 7 of the image's 7 slices" in sm.last.stderr


@pytest.mark.parametrize(
    ("hounsfield", "energy", "per_cm"),
    [
        (-3024, 511, 0),
        (-700, 511, 0.0288),
        (0, 511, 0.096),
        (1000, 511, 0.1491),
        (0, 140.5, 0.1537),
        (0, 364, 0.1101),
        (1000, 140.5, 0.251),
    ],
)
def test_hounsfield_units_in_a_plain_array(sm, hounsfield, energy, per_cm):
    if energy == 511:
        sm.gen(**PET)
        shape, stated = (7, 26, 26), {}
    else:
        sm.gen(geometry="spect", views=4, bins=26, rows=2, pixel=7, orbit_radius=200)
        shape, stated = (2, 26, 26), {"photopeak": energy}
    inside = np.zeros(shape)
    inside[:, 5:20, 8:22] = 1
    found = sm.project(inside, ct=np.where(inside, hounsfield, -1000.0), **stated)
    assert np.allclose(found, sm.project(inside, mu_map=inside * per_cm / 10), rtol=0.01)


# ---- Energy windows ----


def with_scatter(primary, share_above):
    """A broad scatter whose spectrum falls in a straight line across the photopeak."""
    across = (np.arange(BINS) - 11.0) * WIDTH
    scatter = 4000 * np.exp(-0.5 * (across / 60) ** 2) * np.ones_like(primary)
    per_kev = 2 * scatter / 28
    windows = {BELOW: 14 * per_kev * (1 - share_above), PEAK: primary + scatter}
    return windows | ({ABOVE: 7 * per_kev * share_above} if share_above else {}), scatter


def write_interfile(sm, windows, starts, step, indexed=False):
    frames = np.array(list(windows.values()), "<f4")
    frames.tofile(sm.folder / "y.bin")
    lines = ["!INTERFILE :=", "name of data file := y.bin", "imagedata byte order := LITTLEENDIAN"]
    lines += [f"number of energy windows := {len(windows)}"]
    for i, (low, high) in enumerate(windows, 1):
        lines += [f"energy window lower level[{i}] := {low}"]
        lines += [f"energy window upper level[{i}] := {high}"]
    lines += [f"number of detector heads := {len(starts)}"]
    lines += [] if indexed else [f"!total number of images := {np.prod(frames.shape[:3])}"]
    for head, start in list(enumerate(starts)) * (1 if indexed else len(windows)):
        index = f"[{head + 1}]" if indexed else ""
        lines += ["!number format := float", "!number of bytes per pixel := 4"]
        lines += [f"!matrix size [1] := {BINS}", f"!matrix size [2] := {ROWS}"]
        lines += [f"scaling factor (mm/pixel) [{i}] := {v}" for i, v in ((1, WIDTH), (2, HEIGHT))]
        lines += [f"!number of projections := {frames.shape[2]}"]
        lines += [f"!extent of rotation := {abs(step) * frames.shape[2]}"]
        lines += [f"!direction of rotation := {'CCW' if step > 0 else 'CW'}"]
        lines += [f"start angle{index} := {start}", f"radius{index} := {150 + 20 * head}"]
    (sm.folder / "y.hs").write_text("\n".join([*lines, "!END OF INTERFILE :=\n"]))
    return "y.hs"


def write_dicom(sm, windows, starts, step):
    files.save(files.projections(windows, starts, step), sm.folder / "nm.dcm")
    return "nm.dcm"


WRITERS = [write_interfile, pytest.param(write_dicom, marks=dicom)]


@pytest.mark.parametrize("share_above", [0, 0.2])
@pytest.mark.parametrize("write", WRITERS)
def test_scatter_from_two_or_three_windows(sm, write, share_above):
    patient = Patient()
    windows, scatter = with_scatter(files.heads_of(patient, (30, 210), -15, 12), share_above)
    name = write(sm, windows, (30, 210), -15)
    values, places = solve(sm, name, scatter="auto", save_scatter="s.npy", iterations=30)
    said = sm.last.stderr
    assert "number 2 is taken as the photopeak" in said
    assert f"from {'three' if share_above else 'two'} energy windows" in said
    fraction = float(said.split("scatter fraction: ")[1].split("%")[0])
    assert fraction == pytest.approx(100 * scatter.sum() / windows[PEAK].sum(), abs=0.5)
    # The smoothing is one-sided in the two bins at each edge.
    ratio = sm.load("s.npy") / scatter.reshape(-1, ROWS, BINS)
    assert np.allclose(ratio[..., 2:-2], 1, atol=0.02)
    assert np.allclose(ratio, 1, atol=0.1)
    assert_shows(patient, values, places)
    both = solve(sm, name, scatter="auto", additive=5)[0]
    assert np.allclose(solve(sm, name, additive=sm.save("a.npy", sm.load("s.npy") + 5))[0], both)


@dicom
def test_a_calibrated_image_states_its_unit_and_corrections(sm):
    patient = Patient(mu=WATER)
    windows = with_scatter(files.heads_of(patient, (0, 180), 15, 12), 0.2)[0]
    job = {"data": write_dicom(sm, windows, (0, 180), 15), **METHOD}
    write_ct(sm, patient)
    sm.run("sysmat-solve", output="plain.dcm", **job)
    plain = files.read_written([sm.folder / "plain.dcm"])[2][0]
    assert "Units" not in plain
    assert not plain.CorrectedImage
    # Each view takes 20 s.
    sm.run("sysmat-solve", output="out.dcm", ct="ct", scatter="auto", calibration=20, **job)
    values, places, (file,) = files.read_written([sm.folder / "out.dcm"])
    assert values.sum() == pytest.approx(patient.activity(places).sum(), rel=0.05)
    assert (file.Units, file.CorrectedImage) == ("BQML", ["ATTN", "SCAT"])
    files.assert_valid(sm.folder / "out.dcm")


@dicom
def test_time_frames_of_pet_are_a_dynamic_series(sm):
    sm.gen(**PET)
    one = sm.project(np.ones((7, 26, 26)))
    job = {"matrix": "A.smx", "data": sm.save("y.npy", np.array([10 * one, 60 * one]))}
    job |= {"frames": "0,10,40", "half_life": 1e9, "calibration": 5, "iterations": 1}
    sm.run("sysmat-solve", output="out_%02d.dcm", **job)
    values, _, written = files.read_written(sm.folder.glob("out_*"))
    assert values[[3, 10], 13, 13] == pytest.approx([5, 10], rel=1e-3)
    assert [file.ActualFrameDuration for file in written[::7]] == [10000, 30000]
    assert (written[9].Units, written[9].CorrectedImage) == ("BQML", "DECY")
    files.assert_valid(sm.folder / "out_09.dcm")


@pytest.mark.parametrize("write", WRITERS)
def test_a_window_is_chosen_and_a_missing_one_is_named(sm, write):
    ones = np.ones((1, 4, ROWS, BINS))
    name = write(sm, {PEAK: 90 * ones, ABOVE: 3 * ones, (190, 226): 50 * ones}, [0], 90)
    assert sm.read(name).mean() == 90
    assert sm.read(name, photopeak=2).mean() == 3
    assert sm.read(name, photopeak=208).mean() == 50
    job = {"data": name, "output": "x.npy"}
    windows = "126:154, 154:161, 190:226"
    assert f"no energy window 4; its windows are {windows}" in sm.fails(
        "sysmat-solve", photopeak=4, **job
    )
    assert "holds 364 keV" in sm.fails("sysmat-solve", energy_window="328:400", **job)
    assert "window just below the photopeak's 126:154" in sm.fails(
        "sysmat-solve", scatter="auto", **job
    )
    write(sm, {PEAK: ones}, [0], 90)
    assert "these data have one window" in sm.fails("sysmat-solve", scatter="auto", **job)


@pytest.mark.parametrize("indexed", [False, True])
def test_the_heads_of_interfile(sm, indexed):
    patient = Patient()
    write_interfile(sm, {PEAK: files.heads_of(patient, (135, 45), 10, 9)}, (135, 45), 10, indexed)
    assert_shows(patient, *solve(sm, "y.hs"))
    assert "warning" not in sm.last.stderr
    recipe = sm.json("info", sm.gen(template="y.hs"))["recipe"]
    assert recipe["orbit-radius"] == ",".join(["170"] * 9 + ["150"] * 9)


@dicom
@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (
            lambda data: data.AngularViewVector.__setitem__(0, 3 - data.AngularViewVector[0]),
            "repeats",
        ),
        (lambda data: data.EnergyWindowVector.__setitem__(0, 2), "missing or repeated"),
        (lambda data: data.DetectorVector.__setitem__(0, 0), "fits no frame"),
        (lambda data: data.RotationInformationSequence[0].pop("RotationDirection"), "CW or CC"),
        (lambda data: data.DetectorInformationSequence[1].pop("StartAngle"), "for head 2"),
        (lambda data: data.DetectorInformationSequence[1].pop("RadialPosition"), "--orbit-radius"),
        (
            lambda data: data.DetectorInformationSequence[0].update({"CollimatorType": "FANB"}),
            "PARA",
        ),
        (lambda data: data.update({"NumberOfTimeSlots": 8}), "gated"),
        (lambda data: data.pop("PixelSpacing"), "--bin-width"),
    ],
)
def test_faulty_projections_are_refused_by_their_cause(sm, damage, cause):
    data = files.projections({PEAK: np.ones((2, 2, 3, 4))}, (0, 90), 10)
    damage(data)
    files.save(data, sm.folder / "nm.dcm")
    assert cause in sm.fails("sysmat-solve", data="nm.dcm", output="x.npy")


# ---- Each view's own time ----


def in_rotations(starts, count, dwells, half_life):
    """A camera that counts a 20th of each line integral in a second, while the patient decays."""
    step = 360 / (count * len(starts))
    lengths = np.repeat(dwells, count)
    left = 0.5 ** (np.r_[0, np.cumsum(lengths)] / half_life)
    exposures = -np.diff(left) * half_life / np.log(2)
    frames = np.tile(files.heads_of(Patient(), starts, step, count), (1, len(dwells), 1, 1))
    frames *= exposures[:, None, None] / 20
    data = files.projections({PEAK: frames}, starts, step)
    views = np.array(data.AngularViewVector) - 1
    data.RotationVector = (views // count + 1).tolist()
    data.AngularViewVector = (views % count + 1).tolist()
    shared = {"StartAngle": starts[0], "AngularStep": step, "RotationDirection": "CC"}
    data.RotationInformationSequence = [
        files.item(ActualFrameDuration=1000 * dwell, **shared) for dwell in dwells
    ]
    for head in data.DetectorInformationSequence:
        head.RadialPosition = 160
    return data, frames


@dicom
@pytest.mark.parametrize(
    ("starts", "count", "dwells"),
    [([0], 24, [20]), ([50, 230], 16, [7]), ([0], 24, [20, 20]), ([10, 130, 250], 8, [30, 6])],
)
def test_one_calibration_holds_for_any_views_heads_and_rotations(sm, starts, count, dwells):
    files.save(in_rotations(starts, count, dwells, 300)[0], sm.folder / "nm.dcm")
    values, places = solve(sm, calibration=20, half_life=300)
    assert_shows(Patient(), values, places)
    assert values.sum() == pytest.approx(Patient().activity(places).sum(), rel=0.005)
    assert f"from 0 to {count * sum(dwells)} s" in sm.last.stderr
    # A Bq in a ml gives a 20th of a count a second for each mm, on a face of 1000 mm^2 / mm.
    assert f"{1e6 * 1000 / 20 / (WIDTH * HEIGHT):.4g} counts/s per MBq" in sm.last.stderr


@dicom
@pytest.mark.parametrize("method", [{}, {"algorithm": "fbp", "subsets": None, "iterations": None}])
def test_an_image_in_counts_is_that_of_a_view_of_the_mean_length(sm, method):
    files.save(in_rotations([0], 24, [20, 20], 1e9)[0], sm.folder / "nm.dcm")
    wanted = solve(sm, **method)[0]
    files.save(in_rotations([0], 24, [35, 5], 1e9)[0], sm.folder / "nm.dcm")
    assert np.allclose(solve(sm, **method)[0], wanted, atol=0.01 * wanted.max())


@pytest.mark.parametrize("projections", [12, 24], ids=["of one head", "of all heads"])
def test_the_times_of_interfile(sm, projections):
    write_interfile(sm, {PEAK: in_rotations([0, 180], 12, [8], 100)[1]}, (0, 180), 15)
    text = (sm.folder / "y.hs").read_text().replace("!END", "time per projection (sec) := 8\n!END")
    if projections == 24:
        text = text.replace(":= 12\n", ":= 24\n").replace("rotation := 180", "rotation := 360")
        text = text.replace("start angle := 180\n", "")
    (sm.folder / "y.hs").write_text(text)
    assert_shows(Patient(), *solve(sm, "y.hs", calibration=20, half_life=100))


# ---- Files that could mislead ----


@dicom
def test_the_dose_is_in_mbq_in_nm_and_in_bq_in_pet(sm):
    def dose_in(name):
        file = files.read_written([sm.folder / name])[2][0]
        return file.RadiopharmaceuticalInformationSequence[0].RadionuclideTotalDose

    for stated in (740.5, 740.5e6):
        tracer = [files.item(RadionuclideTotalDose=stated)]
        data = files.projections(
            {PEAK: np.ones((1, 4, 2, 4))}, [0], 90, RadiopharmaceuticalInformationSequence=tracer
        )
        files.save(data, sm.folder / "nm.dcm")
        sm.run("sysmat-solve", data="nm.dcm", output="out.dcm", iterations=1)
        assert dose_in("out.dcm") == 740.5
    sm.run("sysmat", "convert", "out.dcm", "pet_%d.dcm", modality="pet")
    assert dose_in("pet_0.dcm") == 740.5e6
    sm.run("sysmat", "convert", "pet_0.dcm", "back.dcm", modality="nm")
    assert dose_in("back.dcm") == 740.5


@dicom
@pytest.mark.parametrize(
    ("modality", "intercept", "cause"), [("MR", -1024, "Modality"), ("CT", 0, "RescaleIntercept")]
)
def test_a_ct_is_known_by_its_modality_and_its_values(sm, modality, intercept, cause):
    write_dicom(sm, {PEAK: np.ones((1, 4, 2, 4))}, [0], 90)
    stored = np.full((6, 6), 24, np.int16)
    stored[2:4, 2:4], stored[0, 0] = 1024, -2000  # water, and a scanner's padding
    grid = {"ImageOrientationPatient": [1, 0, 0, 0, 1, 0], "PixelSpacing": [5, 5]}
    for z in (-9, 9):
        place = {"ImagePositionPatient": [-12, -12, z], **grid}
        data = files.data_set("CT", stored, RescaleSlope=1, RescaleIntercept=intercept, **place)
        data.Modality = modality
        files.save(data, sm.folder / "ct" / f"IM{z}")
    assert cause in sm.fails("sysmat-solve", data="nm.dcm", ct="ct", output="x.npy")


def test_scatter_is_neither_claimed_nor_saved_in_vain(sm):
    ones = np.ones((1, 4, ROWS, BINS))
    job = {"scatter": "auto", "save_scatter": "s.npy", "output": "x.npy"}
    job["data"] = write_interfile(sm, {PEAK: ones, BELOW: 0 * ones}, [0], 90)
    assert "hold no counts" in sm.fails("sysmat-solve", **job)
    write_interfile(sm, {PEAK: 9 * ones, BELOW: ones}, [0], 90)
    (sm.folder / "c").write_text("no checkpoint")
    assert "checkpoint" in sm.fails("sysmat-solve", resume="c", **job)
    assert not (sm.folder / "s.npy").exists()


@dicom
def test_views_that_were_copied_from_dicom_of_a_patient_who_lay_feet_first(sm):
    patient = Patient(mu=WATER)
    name = write_interfile(sm, {PEAK: files.heads_of(patient, (0, 180), 15, 12)}, (0, 180), 15)
    write_ct(sm, patient, turn=(-1, 1, -1), PatientPosition="FFS")
    solve(sm, name, ct="ct", iterations=1)
    assert "give --patient-position HFS" in sm.last.stderr
    assert_shows(patient, *solve(sm, name, ct="ct", patient_position="HFS"))
    assert "warning" not in sm.last.stderr


@pytest.mark.parametrize("write", WRITERS)
def test_heads_with_one_start_angle(sm, write):
    windows = {PEAK: files.heads_of(Patient(), (30, 210), 15, 12)}
    assert_shows(Patient(), *solve(sm, write(sm, windows, (30, 30), 15)))
    assert "taken as evenly spaced" in sm.last.stderr
    name = write(sm, windows, (30, 390), 5)
    assert "for head 2" in sm.fails("sysmat-solve", data=name, output="x.npy")


def test_heads_of_interfile_that_disagree(sm):
    path = sm.folder / write_interfile(sm, {PEAK: np.ones((2, 3, ROWS, BINS))}, (0, 90), 30)
    text = path.read_text()
    path.write_text(text.replace("CCW", "CW", 1))
    sm.read("y.hs")
    assert "head 2 turns against head 1" in sm.last.stderr
    path.write_text(text.replace("rotation := 90", "rotation := 180", 1))
    assert "differ in their 'extent of rotation'" in sm.fails("sysmat", "info", "y.hs")


@dicom
def test_a_tilted_head_and_a_window_of_two_ranges(sm):
    ones = np.ones((1, 4, 2, 4))
    data = files.projections({(100, 120): ones, (154, 188): 9 * ones}, [0], 90)
    second = files.item(EnergyWindowLowerLimit=221, EnergyWindowUpperLimit=269)
    data.EnergyWindowInformationSequence[1].EnergyWindowRangeSequence.append(second)
    data.DetectorInformationSequence[0].GantryDetectorTilt = 15
    files.save(data, sm.folder / "nm.dcm")
    assert sm.read("nm.dcm", photopeak=245).mean() == 9
    assert "GantryDetectorTilt of head 1, 15 degrees, is ignored" in sm.last.stderr
    job = {"data": "nm.dcm", "output": "x.npy", "iterations": 1}
    job["ct"] = sm.save("ct.npy", np.tile([-1000.0, 0, 0, -1000], (2, 4, 1)))
    for photopeak, energy in ((2, 208), (190, 190)):
        said = sm.run("sysmat-solve", photopeak=photopeak, **job).stderr
        assert f"per cm at {energy} keV" in said
    assert "one range" in sm.fails("sysmat-solve", photopeak=2, scatter="auto", **job)


def test_a_narrow_window_is_not_taken_for_the_photopeak(sm):
    ones = np.ones((1, 4, ROWS, BINS))
    assert sm.read(write_interfile(sm, {PEAK: 5 * ones, (119, 126): 9 * ones}, [0], 90)).mean() == 5


def test_a_collimator_by_its_holes(sm):
    def fwhm_at(distance, **options):
        recipe = sm.json("info", sm.gen(**options))["recipe"]
        assert "collimator-holes" not in recipe
        sigma, slope = map(float, recipe["collimator"].split(","))
        return 2.3548 * (sigma + slope * distance)

    camera = {"geometry": "spect", "views": 4, "bins": 8, "pixel": 4, "orbit_radius": 200}
    # Siemens gives 7.5 mm at 100 mm for its LEHR collimator, on a crystal of 3.8 mm.
    assert fwhm_at(100, collimator_holes="1.11,24.05,3.8", **camera) == pytest.approx(7.5, rel=0.08)
    # Lead stops 364 keV by 0.315 per mm.
    wanted = pytest.approx(4 + 4 * 250 / (59.7 - 2 / 0.315), rel=0.005)
    assert fwhm_at(250, collimator_holes="4,59.7", photopeak=364, **camera) == wanted
    name = write_interfile(sm, {(328, 400): np.ones((1, 4, ROWS, BINS))}, [0], 90)
    assert fwhm_at(250, collimator_holes="4,59.7", template=name) == wanted
    sm.gen(collimator_holes="0.111,2.405", **camera)
    assert "is that in cm?" in sm.last.stderr
    for holes in ("24,1.1", "1.1", "0,24"):
        message = sm.fails("sysmat-gen", collimator_holes=holes, output="B.smx", status=2, **camera)
        assert "WIDTH,LENGTH" in message
