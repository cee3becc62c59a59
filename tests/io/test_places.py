"""A voxel keeps its value and its place in space through any pair of formats that can hold it."""

import itertools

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
