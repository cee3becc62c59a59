"""MRC volumes keep their place in space."""

import mrcfile
import nibabel
import numpy as np
import pytest


def test_a_volume_comes_back_in_its_place(sm, array):
    affine = np.array([[0, -2, 0, 31.5], [1.5, 0, 0, -7], [0, 0, 3, 12], [0, 0, 0, 1]])
    nibabel.Nifti1Image(array, affine).to_filename(sm.folder / "in.nii")
    sm.run("sysmat", "convert", "in.nii", "a.mrc")
    assert mrcfile.validate(sm.folder / "a.mrc")
    sm.run("sysmat", "convert", "a.mrc", "out.nii")
    result = nibabel.load(sm.folder / "out.nii")
    assert np.array_equal(result.get_fdata(), array)
    assert result.affine == pytest.approx(affine, abs=1e-4)


def test_another_program_s_voxel_is_used_and_its_origin_named(sm, array):
    with mrcfile.new(sm.folder / "a.rec", array) as file:
        file.voxel_size, file.header.ispg = (2e7, 3e7, 4e7), 0
        file.header.origin.x = 50
    assert "not used: its origin" in sm.run("sysmat", "convert", "a.rec", "a.nii").stderr
    assert nibabel.load(sm.folder / "a.nii").header.get_zooms() == pytest.approx((2, 3, 4))
