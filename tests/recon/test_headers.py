"""What a PET or SPECT file says is used, held against the matrix, or named as ignored."""

import re

import emission_scans as scans
import nibabel
import numpy as np
import pytest
import scipy.io


def draw(sm, rng, kind):
    scan = scans.Scan(kind, "HFS", *scans.draw_patient(rng))
    return scan, scans.SCANS[kind](sm.folder, scan, rng) | {"iterations": 1}


def set_key(sm, key, change):
    """`change` is the new value, or a function of the old one."""
    header = sm.folder / "y.hs"
    text = header.read_text()
    if callable(change):
        change = change(re.search(re.escape(key) + " := (.*)", text)[1])
    header.write_text(text.replace("!END", f"{key} := {change}\n!END"))


def solve(sm, **given):
    sm.run("sysmat-solve", **given, output="x.nii")
    return nibabel.load(sm.folder / "x.nii")


@pytest.mark.parametrize(
    ("key", "change"),
    [
        ("direction of rotation", lambda old: "CW" if old == "CCW" else "CCW"),
        ("start angle", lambda old: float(old) + 90),
        ("extent of rotation", 180),
        ("scaling factor (mm/pixel) [1]", 11),
        ("scaling factor (mm/pixel) [2]", 11),
    ],
)
def test_a_spect_header_is_held_against_the_matrix(sm, rng, key, change):
    _, given = draw(sm, rng, "spect")
    wanted = solve(sm, **given, matrix=sm.gen(template="y.hs"), algorithm="mlem").get_fdata()
    assert "warning" not in sm.last.stderr
    assert np.allclose(solve(sm, **given, algorithm="mlem").get_fdata(), wanted)
    set_key(sm, key, change)
    assert key in sm.fails("sysmat-solve", **given, matrix="A.smx", output="y.npy")
    assert key in sm.fails("sysmat", "backproject", "y.hs", matrix="A.smx", output="y.npy")


def test_another_orbit_is_a_warning_and_flags_override_a_header(sm, rng):
    _, given = draw(sm, rng, "spect")
    sm.gen(template="y.hs")
    set_key(sm, "radius", 300)
    solve(sm, **given, matrix="A.smx")
    assert "warning: y.hs: its orbit has a radius of 300, and A.smx has 260" in sm.last.stderr
    wanted = solve(sm, **given, first_angle=11, save_recipe="r.ini").get_fdata()
    assert "warning" not in sm.last.stderr
    assert np.array_equal(solve(sm, data="y.hs", matrix="r.ini").get_fdata(), wanted)


@pytest.mark.parametrize("kind", ["pet", "spect"])
def test_a_header_s_lengths_are_mm_whatever_the_unit(sm, rng, kind):
    _, given = draw(sm, rng, kind)
    sm.gen(template="y.hs")
    plain = sm.save("y.npy", sm.read("y.hs"))
    for more in ({}, {"matrix": "A.smx"}, {"matrix": "A.smx", "data": plain}):
        assert solve(sm, **given | more, unit="cm").header.get_zooms() == pytest.approx([12] * 3)
        assert "--unit cm is ignored" in sm.last.stderr


def test_a_camera_that_flags_state_in_cm_keeps_its_unit(sm, rng):
    _, given = draw(sm, rng, "spect")
    recipe = sm.json("info", sm.gen(template="y.hs"))["recipe"]
    sm.gen(**recipe | {"pixel": 1.2, "bin-width": 1.2, "row-height": 1.2, "orbit-radius": 26})
    image = solve(sm, **given, matrix="A.smx", unit="cm")
    assert image.header.get_zooms() == pytest.approx([12] * 3)
    assert "warning" not in sm.last.stderr


def test_keys_that_nothing_reads_are_named(sm, rng):
    _, given = draw(sm, rng, "pet")
    for key, value in {"patient name": "A", "gantry tilt": 0, "isotope name": "F-18"}.items():
        set_key(sm, key, value)
    solve(sm, **given)
    assert "ignored" not in sm.last.stderr
    set_key(sm, "gantry tilt", 5)
    set_key(sm, "smoothing", 3)
    solve(sm, **given)
    assert sm.last.stderr.count("warning: y.hs: its 'gantry tilt' of 5 is ignored") == 1
    assert "note: y.hs: its 'smoothing' of 3 is ignored" in sm.last.stderr


def test_an_image_may_say_how_its_views_were_taken(sm, array):
    keys = "extent of rotation := 360\ndirection of rotation := CW\nstart angle := 180\n"
    keys += "centre_of_rotation := Corrected\n" + scans.image_keys((7, 6, 5), (2, 2, 2))
    name = scans.write_interfile(sm.folder / "a.hv", array, keys)
    assert not sm.run("sysmat", "convert", name, "a.nii").stderr


def test_castor_s_keys_are_named_too(sm, rng):
    _, given = draw(sm, rng, "castor")
    with (sm.folder / "e.cdh").open("a") as header:
        header.write("Isotope: F18\nHorizontal bed relative position (mm): 30\n")
    solve(sm, **given, image="9x9x11", pixel=12)
    assert sm.last.stderr.count("ignored") == 1
    assert "warning: e.cdh: its 'Horizontal bed relative position (mm)' of 30" in sm.last.stderr


@pytest.mark.parametrize("flag", ["attenuation", "normalization"])
def test_a_second_correction_is_named(sm, rng, flag):
    _, given = draw(sm, rng, "pet")
    set_key(sm, "applied corrections", f"{{arc correction, {flag} correction}}")
    solve(sm, **given)
    assert "warning" not in sm.last.stderr
    solve(sm, **given, **{flag: sm.save("ones.npy", np.ones_like(sm.read("y.hs")))})
    assert f"--{flag} corrects a second time" in sm.last.stderr


def test_a_position_by_its_code_and_a_second_window(sm, rng):
    _, given = draw(sm, rng, "spect")
    wanted = solve(sm, **given).get_fdata()
    header, values = sm.folder / "y.hs", sm.folder / "y.bin"
    header.write_text(header.read_text().replace(scans.position_keys("HFS"), ""))
    values.write_bytes(values.read_bytes() + bytes(values.stat().st_size))
    set_key(sm, "patient position", "FFS")
    set_key(sm, "number of energy windows", 2)
    image = solve(sm, **given)
    assert "'number of energy windows' is 2, and only the first is read" in sm.last.stderr
    assert nibabel.aff2axcodes(image.affine) == tuple("RPS")
    assert np.array_equal(image.get_fdata(), wanted)


@pytest.mark.parametrize("cut", [{"take_views": "3:20:2"}, {"take_bins": "2:9"}, {"downsample": 2}])
def test_a_cut_of_a_header_s_data_is_refused_by_name(sm, rng, cut):
    _, given = draw(sm, rng, "spect")
    message = sm.fails("sysmat-solve", **given, **cut, output="x.npy", status=2)
    assert "does not cut the geometry that the header y.hs gives" in message
    assert "a header is not copied" in sm.fails("sysmat", "convert", "y.hs", "z.hs")


def test_a_start_from_castor_s_axes_is_turned_into_stir_s(sm, rng):
    sm.gen(geometry="spect", image="6x7x5", pixel=4, views=6, bins=11, orbit_radius=40)
    values = rng.random((5, 7, 6)).astype("f4")
    keys = "CASToR version := 3.1.1\n" + scans.image_keys((6, 7, 5), (4, 4, 4), (0, 0, 0))
    name = scans.write_interfile(sm.folder / "c.hdr", values[::-1, ::-1], keys)
    assert np.array_equal(sm.project(name), sm.project(values))


def test_a_map_with_no_unit_and_no_origin_is_centred(sm, rng):
    scan, given = draw(sm, rng, "pet")
    shape = (41, 41, 23)
    values = scan.mu.at(scans.points_of(scans.grid_affine(shape, [8, -8, 7]), shape))
    images = []
    for unit in ("mm", "unknown"):
        scans.write_nifti(sm.folder / "mu.nii", values, np.diag([8, 8, 7, 1]), unit=unit)
        images.append(solve(sm, **given, mu_map="mu.nii").get_fdata())
    assert np.array_equal(*images)


def test_images_are_compared_and_converted_by_their_place(sm, rng):
    affine = scans.grid_affine((12, 13, 14), [2, 3, 4], np.array([5, 6, 7]))
    image = nibabel.Nifti1Image(rng.random((12, 13, 14)).astype("f4"), affine)
    other = image.as_reoriented([[2, -1], [0, 1], [1, -1]])
    for name, one in (("a.nii", image), ("b.nii", other)):
        scans.write_nifti(sm.folder / name, one.get_fdata(), one.affine)
    assert sm.json("compare", "a.nii", "b.nii") == sm.json("compare", "a.nii", "a.nii")
    message = sm.run("sysmat", "convert", "a.nii", "c.nii", downsample=2).stderr
    assert "has no voxel size, orientation or place" in message
    assert not sm.run("sysmat", "convert", "a.nii", "c.hv", patient_position="FFP").stderr
    assert scans.position_keys("FFP") in (sm.folder / "c.hv").read_text()
    back = nibabel.as_closest_canonical(
        nibabel.Nifti1Image(*scans.read_interfile(sm.folder / "c.hv"))
    )
    assert np.array_equal(back.get_fdata(), image.get_fdata())
    assert back.affine == pytest.approx(affine)


def test_the_grid_that_a_pattern_shows_serves_masks_and_blurs(sm, rng):
    matrix = sm.matrix(geometry="parallel", image="16x24", views=40, bins=31)
    scipy.io.savemat(sm.folder / "m.mat", {"A": matrix})
    given = {"data": matrix @ rng.random(16 * 24), "matrix": "m.mat:A", "iterations": 2}
    for more in ({"mask": (rng.random((16, 24)) > 0.3) * 1.0}, {"psf": 2}):
        wanted = sm.solve(**given, **more, image="16x24")
        assert "another order" not in sm.last.stderr
        assert np.allclose(sm.solve(**given, **more).ravel(), wanted.ravel())
    sm.solve(**given, image="24x16")
    assert "shows an image of 16x24" in sm.last.stderr
