"""STIR's own programs read our files, and we read theirs. They are looked for on the PATH."""

import os
import shutil
import subprocess
from pathlib import Path

import emission_scans as scans
import nibabel
import numpy as np
import pytest

TO_NIFTI = """output file format parameters :=
output file format type := ITK
ITK Output File Format Parameters :=
default extension := .nii
End ITK Output File Format Parameters :=
END :=
"""
CAMERA = """Forward Projector parameters :=
type := Matrix
Forward Projector Using Matrix Parameters :=
Matrix type := SPECT UB
Projection Matrix By Bin SPECT UB Parameters :=
psf type := Geometrical
attenuation type := No
mask type := No
keep all views in cache := 1
End Projection Matrix By Bin SPECT UB Parameters :=
End Forward Projector Using Matrix Parameters :=
End :=
"""
SHAPE, PIXEL = np.array([6, 5, 4]), np.array([2.0, 3.0, 4.0])
# The first three rows of the affine that STIR 6.3.1 gives an image of that grid.
STIR_AFFINES = {
    "HFS": [[-2, 0, 0, 6], [0, -3, 0, 6], [0, 0, -4, 0]],
    "HFP": [[2, 0, 0, -6], [0, 3, 0, -6], [0, 0, -4, 0]],
    "FFS": [[2, 0, 0, -6], [0, -3, 0, 6], [0, 0, 4, 0]],
    "FFP": [[-2, 0, 0, 6], [0, 3, 0, -6], [0, 0, 4, 0]],
}
PET = {"geometry": "pet", "rings": 3, "detectors": 48, "ring_radius": 100, "ring_pitch": 8}
PET |= {"bins": 21, "image": "21x21x5", "pixel": "6x6x4", "model": "distance"}
TIMES = {"tof_bins": 5, "tof_bin_width": 30, "tof_fwhm": 40}


@pytest.fixture
def stir(sm):
    program = shutil.which("stir_math")
    if not program:
        pytest.skip("STIR is not on the PATH")
    env = dict(os.environ)
    for folder in Path(program).resolve().parent.parent.glob("share/STIR*/config"):
        env.setdefault("STIR_CONFIG_DIR", str(folder))
    (sm.folder / "nifti.par").write_text(TO_NIFTI)
    (sm.folder / "camera.par").write_text(CAMERA)

    def run(*words):
        done = subprocess.run(
            words, cwd=sm.folder, env=env, capture_output=True, text=True, check=False
        )
        assert done.returncode == 0, done.stdout + done.stderr

    return run


def write_image(sm, rng, position):
    values = rng.random(SHAPE[::-1]).astype("f4")
    keys = "!type of data := PET\n!PET data type := Image\n" + scans.position_keys(position)
    scans.write_interfile(sm.folder / "a.hv", values, keys + scans.image_keys(SHAPE, PIXEL))
    return values


def centred_along_z(rows):
    """STIR's NIfTI files count z from the first plane, and ours from the scanner's centre."""
    affine = np.r_[rows, [[0, 0, 0, 1.0]]]
    affine[2, 3] -= affine[2, 2] * (SHAPE[2] - 1) / 2
    return affine


@pytest.mark.parametrize("position", STIR_AFFINES)
def test_stir_still_gives_the_affines_that_are_kept_here(sm, stir, rng, position):
    values = write_image(sm, rng, position)
    stir("stir_math", "--output-format", "nifti.par", "stir.nii", "a.hv")
    sm.run("sysmat", "convert", "stir.nii", "ours.hv")
    stir("stir_math", "--output-format", "nifti.par", "again.nii", "ours.hv")
    for name in ("stir.nii", "again.nii"):
        image = nibabel.load(sm.folder / name)
        assert np.allclose(image.affine[:3], STIR_AFFINES[position])
        assert np.array_equal(image.get_fdata().T, values)


@pytest.mark.parametrize("position", STIR_AFFINES)
def test_our_nifti_has_stir_s_axes_and_its_nifti_gives_its_interfile_back(sm, rng, position):
    values = write_image(sm, rng, position)
    sm.run("sysmat", "convert", "a.hv", "ours.nii")
    wanted = centred_along_z(STIR_AFFINES[position])
    assert np.allclose(nibabel.load(sm.folder / "ours.nii").affine, wanted)
    affine = np.r_[STIR_AFFINES[position], [[0, 0, 0, 1]]]
    sm.run("sysmat", "convert", scans.write_nifti(sm.folder / "s.nii", values.T, affine), "b.hv")
    found, place = scans.read_interfile(sm.folder / "b.hv")
    assert np.array_equal(found.T, values)
    assert np.allclose(place, wanted)
    sm.run("sysmat", "convert", "b.hv", "back.nii")
    assert np.allclose(nibabel.load(sm.folder / "back.nii").affine, affine)


def write_spot(sm, shape, pixel, modality):
    z, y, x = np.indices(shape[::-1])
    spot = np.exp(-((x - 14) ** 2 + (y - 8) ** 2) / 4 - (z - 2.3) ** 2)
    keys = f"!imaging modality := {modality}\n!type of data := PET\n!PET data type := Image\n"
    return scans.write_interfile(sm.folder / "x.hv", spot, keys + scans.image_keys(shape, pixel))


def centres(data, axis):
    """The mean index along an axis, for each of the first axis."""
    others = tuple(i for i in range(1, data.ndim) if i != axis)
    profiles = data.sum(others)
    return profiles @ np.arange(data.shape[axis]) / profiles.sum(1)


def test_time_bins_have_their_keys_first(sm):
    sm.run("sysmat", "phantom", matrix=sm.gen(**PET, **TIMES), output="x.npy")
    sm.run("sysmat", "project", "x.npy", matrix="A.smx", output="y.hs")
    header = (sm.folder / "y.hs").read_text()
    assert header.index("matrix size [5]") < header.index("matrix axis label [4]")


def test_stir_reads_our_time_bins_and_fills_them_alike(sm, stir):
    image = write_spot(sm, (21, 21, 5), (6, 6, 4), "PT")
    sm.run("sysmat", "project", image, matrix=sm.gen(**PET, **TIMES), output="ours.hs")
    stir("stir_math", "-s", "copy.hs", "ours.hs")
    ours = sm.read("ours.hs")
    assert np.array_equal(sm.solve("copy.hs"), sm.solve("ours.hs"))
    stir("forward_project", "stir.hs", image, "ours.hs")
    theirs = sm.read("stir.hs")
    assert np.corrcoef(ours.ravel(), theirs.ravel())[0, 1] > 0.97
    by_view = [np.moveaxis(data, 2, 0) for data in (ours, theirs)]
    assert np.allclose(*(centres(data, 1) for data in by_view), atol=0.05)


def test_stir_centres_a_spect_image_of_an_even_size(sm, stir, rng):
    scan = scans.Scan("spect", "HFS", *scans.draw_patient(rng))
    data = scans.write_views(sm.folder, scan, rng)["data"]
    write_spot(sm, (24, 24, scans.PLANES), [scans.VOXEL] * 3, "nucmed")
    stir("stir_math", "stir.hv", "x.hv")
    assert "[1] := -144" in (sm.folder / "stir.hv").read_text()
    sm.gen(template=data, image="24x24")
    ours = sm.project("stir.hv")
    assert "warning" not in sm.last.stderr
    sm.run("sysmat", "convert", "stir.hv", "ours.hv")
    for image in ("stir.hv", "ours.hv"):
        stir("forward_project", "views.hs", image, data, "camera.par")
        theirs = sm.read("views.hs")
        for axis in (1, 2):
            assert np.allclose(centres(ours, axis), centres(theirs, axis), atol=0.05)


@pytest.mark.parametrize("position", ["HFP", "FFS"])
def test_stir_reconstructs_our_closed_forms_into_their_place(sm, stir, rng, position):
    """So the phantoms' sinograms have STIR's conventions, and not merely ours."""
    scan = scans.Scan("pet", position, *scans.draw_patient(rng))
    scan.mu.heights[:] = 0
    data = scans.write_sinograms(sm.folder, scan, rng)["data"]
    (sm.folder / "a.par").write_text(
        f"FBP2DParameters :=\ninput file := {data}\noutput filename prefix := x\nEnd :=\n"
    )
    stir("FBP2D", "a.par")
    sm.run("sysmat", "convert", "x.hv", "x.nii")
    image = nibabel.load(sm.folder / "x.nii")
    truth = scan.activity.at(scans.points_of(image.affine, image.shape) @ scan.turn)
    assert np.corrcoef(image.get_fdata().ravel(), truth.ravel())[0, 1] > 0.95


PENALISED = """OSMAPOSLParameters :=
objective function type := PoissonLogLikelihoodWithLinearModelForMeanAndProjData
PoissonLogLikelihoodWithLinearModelForMeanAndProjData Parameters :=
input file := y.hs
projector pair type := Matrix
Projector Pair Using Matrix Parameters :=
Matrix type := Ray Tracing
Ray tracing matrix parameters :=
number of rays in tangential direction to trace for each bin := 8
restrict to cylindrical FOV := 0
End Ray tracing matrix parameters :=
End Projector Pair Using Matrix Parameters :=
Bin Normalisation type := From ProjData
Bin Normalisation From ProjData :=
normalisation projdata filename := factors.hs
End Bin Normalisation From ProjData :=
additive sinogram := additive.hs
prior type := {prior}
{prior} Parameters :=
penalisation factor := {beta}
END {prior} Parameters :=
End PoissonLogLikelihoodWithLinearModelForMeanAndProjData Parameters :=
initial estimate := start.hv
output filename prefix := stir
number of subiterations := 200
save estimates at subiteration intervals := 200
End :=
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("theirs", "ours", "beta", "power"),
    [
        ("Quadratic", "quadratic", 0.02, 2),
        ("Relative Difference Prior", "relative-difference", 0.3, 1),
    ],
)
def test_values_beta_and_corrections_convert_as_the_manual_says(
    sm, stir, rng, theirs, ours, beta, power
):
    voxel = 4
    sm.gen(**PET | {"pixel": voxel, "arc_corrected": True, "bin_width": voxel})
    row, col = np.ogrid[-10:11, -10:11]
    x = (np.hypot(row, col) < 7) + 4.0 * (np.hypot(row - 2, col + 1) < 2) + np.zeros((5, 1, 1))
    sm.run("sysmat", "project", sm.save("x.npy", x), matrix="A.smx", output="y.hs")
    factors = rng.uniform(1, 2, sm.read("y.hs").shape)
    randoms = np.full(factors.shape, 5.0)
    arrays = {
        "y": sm.read("y.hs") / factors + randoms,
        "factors": factors,
        "additive": randoms * factors,
    }
    header = (sm.folder / "y.hs").read_text()
    for name, values in arrays.items():
        values.astype("f4").tofile(sm.folder / f"{name}.s")
        (sm.folder / f"{name}.hs").write_text(header.replace("y.s", f"{name}.s"))
    sm.run("sysmat-solve", matrix="A.smx", data="y.hs", iterations=0, output="start.hv")
    text = PENALISED.format(prior=theirs, beta=beta).replace("Quadratic Par", "Quadratic Prior Par")
    (sm.folder / "map.par").write_text(text)
    stir("OSMAPOSL", "map.par")
    expected = sm.read("stir_200.hv") / voxel
    settings = {
        "algorithm": "svrg",
        "prior": ours,
        "normalization": 1 / factors,
        "additive": randoms,
    }
    errors = [
        np.linalg.norm(sm.solve("y.hs", beta=times * beta * voxel**power, **settings) - expected)
        / np.linalg.norm(expected)
        for times in (0.5, 1, 2)
    ]
    assert errors[1] < min(0.03, errors[0] / 2, errors[2] / 2)
