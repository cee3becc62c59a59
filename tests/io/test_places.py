"""A voxel keeps its value and its place in space through any pair of formats that can hold it."""

import itertools

import emission_scans as scans
import h5py
import nibabel
import numpy as np
import pytest

FORMATS = ["nii.gz", "hv", "h5", "tif"]


def random_image(seed, folder):
    rng = np.random.default_rng(seed)
    affine = np.eye(4)
    affine[:3, :3] = np.diag(rng.uniform(1, 3, 3) * rng.choice([-1, 1], 3))[rng.permutation(3)]
    affine[:3, 3] = rng.uniform(-90, 90, 3)
    image = nibabel.Nifti1Image(rng.uniform(size=(4, 5, 6)).astype("f4"), affine)
    if seed % 2:
        image.header.set_xyzt_units("mm")
    image.to_filename(folder / "in.nii")
    return image


@pytest.mark.parametrize(("seed", "pair"), list(enumerate(itertools.product(FORMATS, repeat=2))))
def test_round_trips(sm, seed, pair):
    image = random_image(seed, sm.folder)
    for step in itertools.pairwise(["in.nii", f"a.{pair[0]}", f"b.{pair[1]}", "out.nii"]):
        assert "warning" not in sm.run("sysmat", "convert", *step).stderr
    result = nibabel.load(sm.folder / "out.nii")
    assert np.array_equal(result.get_fdata(), image.get_fdata())
    assert result.affine == pytest.approx(image.affine, abs=1e-4)
    assert result.get_qform() == pytest.approx(image.affine, abs=2e-3)


@pytest.mark.parametrize("seed", range(4))
def test_interfile_is_right_for_a_reader_that_skips_our_comment(sm, seed):
    image = random_image(seed, sm.folder)
    sm.run("sysmat", "convert", "in.nii", "a.hv")
    header = sm.folder / "a.hv"
    header.write_text(header.read_text().replace("; sysmat", ";"))
    sm.run("sysmat", "convert", "a.hv", "out.nii")
    ours, first = map(nibabel.as_closest_canonical, [nibabel.load(sm.folder / "out.nii"), image])
    assert np.array_equal(ours.get_fdata(), first.get_fdata())
    assert ours.affine == pytest.approx(first.affine, abs=1e-4)


def test_a_format_that_cannot_hold_the_place_says_so(sm):
    random_image(1, sm.folder)
    assert "keeps no voxel size" in sm.run("sysmat", "convert", "in.nii", "a.npy").stderr


PET = {"geometry": "pet", "rings": 3, "detectors": 32, "ring_radius": 40, "ring_pitch": 8}
PET |= {"bins": 15, "image": "6x7x5", "pixel": 4}
SPECT = {"geometry": "spect", "image": "6x7x5", "pixel": 4, "views": 6, "bins": 11}
SPECT |= {"orbit_radius": 40}
CONE = {"geometry": "cone", "image": "6x7x5", "pixel": 4, "views": 6, "bins": 11, "rows": 9}
CONE |= {"source_origin": 90, "source_detector": 120, "image_offset": "3x-5x2"}


def assert_same_place(first, second):
    """Each is values [column, row, slice] and their affine."""
    first, second = (nibabel.as_closest_canonical(nibabel.Nifti1Image(*i)) for i in (first, second))
    assert np.array_equal(first.get_fdata(), second.get_fdata())
    assert first.affine == pytest.approx(second.affine, abs=1e-4)


def load(path):
    image = nibabel.load(path)
    return image.get_fdata(), image.affine


@pytest.mark.parametrize("scan", [PET | {"image_offset": "3x-5x2"}, SPECT, CONE])
def test_every_format_gives_an_image_the_same_place(sm, rng, scan):
    sm.save("y.npy", sm.project(rng.random((5, 7, 6)), sm.gen(**scan)))
    for extension in ["nii", *FORMATS]:
        sm.run("sysmat", "backproject", "y.npy", matrix="A.smx", output=f"x.{extension}")
        sm.run("sysmat", "convert", f"x.{extension}", "cut.nii", slices="1:4")
        sm.run("sysmat", "convert", f"x.{extension}", "again.nii")
        values, affine = load(sm.folder / "x.nii")
        assert_same_place(load(sm.folder / "again.nii"), (values, affine))
        affine[:3, 3] += affine[:3, 2]
        assert_same_place(load(sm.folder / "cut.nii"), (values[..., 1:4], affine))
    assert_same_place(scans.read_interfile(sm.folder / "x.hv"), load(sm.folder / "x.nii"))


@pytest.mark.parametrize("scan", [PET, SPECT, CONE])
def test_an_image_that_another_program_has_reordered_is_turned_back(sm, rng, scan):
    sm.save("y.npy", sm.project(rng.random((5, 7, 6)), sm.gen(**scan)))
    sm.run("sysmat", "backproject", "y.npy", matrix="A.smx", output="x.nii")
    other = nibabel.load(sm.folder / "x.nii").as_reoriented([[2, -1], [0, 1], [1, -1]])
    scans.write_nifti(sm.folder / "other.nii", other.get_fdata(), other.affine)
    assert np.array_equal(sm.project("x.nii"), sm.project("other.nii"))
    assert "turned onto the grid" in sm.last.stderr
    assert "warning" not in sm.last.stderr


def test_keys_that_were_edited_count_for_more_than_our_comment(sm):
    sm.run("sysmat", "phantom", matrix=sm.gen(**PET), output="x.hv")
    header = sm.folder / "x.hv"
    keys = scans.position_keys("FFP")
    header.write_text(header.read_text().replace("!GENERAL IMAGE", keys + "!GENERAL IMAGE"))
    sm.run("sysmat", "convert", "x.hv", "x.nii")
    assert_same_place(load(sm.folder / "x.nii"), scans.read_interfile(header))


def test_castor_s_offset_is_that_of_the_centre(sm, array):
    keys = "CASToR version := 3.1.1\n" + scans.image_keys((7, 6, 5), (2, 2, 2), (4, 6, 8))
    sm.run("sysmat", "convert", scans.write_interfile(sm.folder / "c.hdr", array, keys), "c.nii")
    assert "(mm)', 4x6x8" in sm.last.stderr
    affine = scans.grid_affine((7, 6, 5), [2, 2, 2], np.array([4, 6, 8]))
    wanted = scans.in_patient(affine, scans.to_patient("HFS", "castor"))
    assert_same_place(load(sm.folder / "c.nii"), (array.T, wanted))


def test_an_affine_that_cannot_be_trusted_is_named(sm, array):
    image = nibabel.Nifti1Image(array, np.diag([2, 2, 2, 1]))
    image.set_qform(np.diag([-2, 2, 2, 1]), 1)
    image.to_filename(sm.folder / "a.nii")
    assert "mirror image" in sm.run("sysmat", "convert", "a.nii", "a.h5").stderr
    image.set_sform(np.diag([2, 0, 2, 1]), 1)
    image.to_filename(sm.folder / "a.nii")
    assert "places no voxel" in sm.run("sysmat", "convert", "a.nii", "a.hv").stderr


@pytest.mark.parametrize(
    ("scan", "signs", "line"),
    [
        (PET, [-1, -1, -1], "pet pixel 4 4 4 offset 0 0 0"),
        (SPECT, [1, -1, 1], "pixel 4 4 4 offset 0 0 0"),
        (SPECT, [1, -1, 1], "pixel 4 4 4 offset 0 0 0 affine 4 0 0 -10 0 -4 0 12 0 0 4 -8"),
    ],
)
def test_the_images_of_earlier_versions_keep_their_place(sm, rng, scan, signs, line):
    """They knew no patient position, and wrote SPECT with the axes of CT."""
    mu = rng.uniform(0.005, 0.015, (5, 7, 6)).astype("f4")
    wanted = sm.project(mu, sm.gen(**scan), mu_map=mu)
    image = nibabel.Nifti1Image(mu.T, None)
    for form in (image.set_qform, image.set_sform):
        form(scans.grid_affine((6, 7, 5), 4 * np.array(signs)), "scanner")
    image.header.set_xyzt_units("mm")
    image.to_filename(sm.folder / "old.nii")
    with h5py.File(sm.folder / "old.h5", "w") as file:
        file.create_dataset("exchange/data", data=mu).attrs["sysmat"] = f"sysmat image: {line}"
    keys = scans.image_keys((6, 7, 5), (4, 4, 4), (-10, -12, 0)) + "; sysmat image: per-either\n"
    scans.write_interfile(sm.folder / "old.hv", mu, keys)
    for name in ("old.nii", "old.h5", "old.hv"):
        assert np.allclose(sm.project(name, mu_map=name), wanted, rtol=1e-5)
        assert "warning" not in sm.last.stderr
