"""A lopsided patient stays in place, from any scanner, through any formats, in any position.

SYSMAT_SEEDS=FIRST:END runs other seeds.
"""

import itertools
import os

import emission_scans as scans
import nibabel
import numpy as np
import pytest
import scipy.sparse

FORMATS = ["nii.gz", "hv", "h5", "tif"]
PAIRS = list(itertools.product(FORMATS, repeat=2))
SEEDS = range(*map(int, os.environ.get("SYSMAT_SEEDS", "0:32").split(":")))


def draw_scan(folder, rng, kind, position):
    scan = scans.Scan(kind, position, *scans.draw_patient(rng))
    across = int(rng.integers(19, 23))
    grid = {"image": f"{across}x{across}x{scans.PLANES}", "pixel": scans.VOXEL}
    method = {"algorithm": "osem", "subsets": 2, "iterations": 5}
    return scan, scans.SCANS[kind](folder, scan, rng) | grid | method


def convert(sm, name, formats):
    for i, extension in enumerate(formats):
        old, name = name, f"{name.split('.')[0]}{i}.{extension}"
        assert "warning" not in sm.run("sysmat", "convert", old, name).stderr
    return name


def read_in_patient(path):
    """The values, and where in the patient each lies, by a reader that is not ours."""
    if path.suffix == ".hv":
        values, affine = scans.read_interfile(path)
    else:
        image = nibabel.load(path)
        values, affine = image.get_fdata(), image.affine
    return values, scans.points_of(affine, values.shape)


def assert_in_place(scan, path):
    values, points = read_in_patient(path)
    truth = scan.activity.at(points @ scan.turn)
    assert np.corrcoef(values.ravel(), truth.ravel())[0, 1] > 0.93
    ours, wanted = (np.tensordot(v, points, 3) / v.sum() for v in (values, truth))
    assert np.abs(ours - wanted).max() < 0.15 * scans.VOXEL


@pytest.mark.parametrize("seed", SEEDS)
def test_the_patient_stays_in_place(sm, seed):
    rng = np.random.default_rng(seed)
    kind, position = list(scans.SCANS)[seed % 4], list(scans.POSITIONS)[seed // 4 % 8]
    scan, given = draw_scan(sm.folder, rng, kind, position)
    mu = scans.MAPS[seed % 5](sm.folder, scan, rng)
    mu = convert(sm, mu, rng.choice(FORMATS, rng.integers(3)))
    first, second = PAIRS[(seed + seed // 16) % 16]
    assert "warning" not in sm.run("sysmat-solve", **given, mu_map=mu, output=f"x.{first}").stderr
    last = convert(sm, f"x.{first}", [second, "nii"])
    for name in (f"x.{first}", f"x0.{second}", last):
        if not name.endswith(("h5", "tif")):
            assert_in_place(scan, sm.folder / name)
    # The same map, drawn on the grid itself, has no place or unit to get wrong. Resampling blurs:
    # it takes the mean of two points along each axis, and is linear between voxels of 8 mm.
    image = sm.read(last)
    grid = scans.grid_affine(image.shape[::-1], scans.VOXEL * np.array([1, -1, 1]))
    plain = (
        scan.mu.blurred(scans.VOXEL**2 / 16 + 8**2 / 6)
        .at(scans.points_of(grid, image.shape[::-1]))
        .T
    )
    wanted = sm.solve(matrix=None, **given, mu_map=plain)
    assert np.abs(image - wanted).max() < 0.01 * wanted.max()


@pytest.mark.parametrize("kind", ["pet", "spect", "yrt-pet"])
def test_a_map_beside_the_activity_is_named_and_can_be_moved(sm, rng, kind):
    scan, given = draw_scan(sm.folder, rng, kind, "HFS")
    shift, shape = np.array([-120, 90, 12]), (41, 41, 21)
    affine = scans.grid_affine(shape, [9.0, 9, 9])
    values = scan.mu.at(scans.points_of(affine, shape))
    scans.write_nifti(sm.folder / "mu.nii", values, scans.in_patient(affine, scan.turn))
    wanted = sm.solve(matrix=None, **given, mu_map="mu.nii")
    affine[:3, 3] += shift
    scans.write_nifti(sm.folder / "mu.nii", values, scans.in_patient(affine, scan.turn))
    sm.solve(matrix=None, **given, mu_map="mu.nii")
    assert "warning: --mu-map lies beside the activity" in sm.last.stderr
    assert "--mu-offset" in sm.last.stderr
    moved = sm.solve(matrix=None, **given, mu_map="mu.nii", mu_offset="120x-90x-12")
    assert "warning" not in sm.last.stderr
    assert np.allclose(moved, wanted, atol=1e-3 * wanted.max())


def test_scatter_and_randoms_are_not_taken_for_activity_beside_the_map(sm, rng):
    sm.gen(geometry="pet", rings=2, detectors=120, ring_radius=400, ring_pitch=24, bins=61)
    sm.gen(**sm.json("info", "A.smx")["recipe"] | {"image": "41x41x3", "pixel": 12})
    s = 400 * np.sin(np.arange(-30, 31) * np.pi / 120)
    trues = np.sqrt((90**2 - s**2).clip(0))
    trues *= np.exp(-0.0192 * trues)
    means = trues + 0.25 * trues.max() * np.exp(-((s / 130) ** 2)) + 1.5 * trues.mean()
    y, x = np.meshgrid(*[np.arange(-20, 21) * 12] * 2)
    mu = np.broadcast_to(0.0096 * (np.hypot(x, y) < 90), (3, 41, 41))
    data = rng.poisson(np.broadcast_to(means, (4, 60, 61)))
    sm.solve(data, mu_map=mu, iterations=1)
    assert "beside" not in sm.last.stderr
    for offset in ("0x150", "0x60"):
        sm.solve(data, mu_map=mu, mu_offset=offset, iterations=1)
        assert "beside" in sm.last.stderr


def axis_codes(sm, **given):
    sm.run("sysmat-solve", **given, iterations=1, output="x.nii")
    return "".join(nibabel.aff2axcodes(nibabel.load(sm.folder / "x.nii").affine))


@pytest.mark.parametrize("kind", ["pet", "spect"])
def test_the_flag_comes_first_then_the_data_the_matrix_and_the_map(sm, rng, kind):
    scan, given = draw_scan(sm.folder, rng, kind, "FFS")
    grid = {"image": given["image"], "pixel": given["pixel"]}
    sm.gen("plain.smx", template="y.hs", patient_position="HFS", **grid)
    sm.gen(template="y.hs", **grid)
    data = sm.save("y.npy", sm.read("y.hs"))
    assert axis_codes(sm, matrix="A.smx", data=data) == "RPS"
    assert axis_codes(sm, matrix="plain.smx", data=data) == "LPI"
    assert axis_codes(sm, matrix="plain.smx", data="y.hs") == "RPS"
    assert axis_codes(sm, matrix="A.smx", data="y.hs", patient_position="HFDL") == "ALI"
    keys = scans.position_keys("HFP") + scans.image_keys((41, 41, 21), (9, 9, 9))
    affine = scans.grid_affine((41, 41, 21), [9, -9, 9])
    values = 10 * scan.mu.at(scans.points_of(affine, (41, 41, 21))).T
    mu = scans.write_interfile(sm.folder / "mu.hv", values, keys)
    assert axis_codes(sm, data="y.hs", mu_map=mu, **grid) == "RPS"
    assert "of a patient who lay HFP, and this scan is FFS" in sm.last.stderr
    header = sm.folder / "y.hs"
    header.write_text(header.read_text().replace(scans.position_keys("FFS"), ""))
    assert axis_codes(sm, data="y.hs", mu_map=mu, **grid) == "RAI"


def test_sinograms_that_we_write_keep_the_position(sm, rng):
    _, given = draw_scan(sm.folder, rng, "pet", "FFP")
    sm.run("sysmat-solve", **given, output="x.hv")
    sm.gen(template="y.hs", image=given["image"], pixel=given["pixel"])
    sm.run("sysmat", "project", "x.hv", matrix="A.smx", output="again.hs")
    assert scans.position_keys("FFP") in (sm.folder / "again.hs").read_text()


@pytest.mark.parametrize(
    ("kind", "key", "value"),
    [
        ("spect", "radius", "-1"),
        ("spect", "extent of rotation", "0"),
        ("spect", "scaling factor (mm/pixel) [1]", "0"),
        ("spect", "number of projections", "1000000"),
        ("pet", "Inner ring diameter (cm)", "-0.1"),
        ("pet", "Average depth of interaction (cm)", "-1"),
    ],
)
def test_an_impossible_header_is_refused_before_any_geometry_is_made(sm, rng, kind, key, value):
    draw_scan(sm.folder, rng, kind, "HFS")
    header = sm.folder / "y.hs"
    header.write_text(header.read_text().replace("!END", f"{key} := {value}\n!END"))
    message = sm.fails("sysmat-solve", data="y.hs", output="x.npy")
    assert ("cut short" if value == "1000000" else key.lower().replace(" [", "[")) in message
    assert "note:" not in message


def test_a_map_cannot_correct_a_matrix_of_probabilities(sm):
    lengths = sm.matrix(geometry="parallel", image=16, views=12, bins=23, pixel=8)
    for matrix, is_named in ((lengths, False), (lengths.multiply(1 / lengths.sum(0)), True)):
        scipy.sparse.save_npz(sm.folder / "M.npz", matrix.tocsr())
        given = {"image": 16, "bins": 23, "mu_map": np.full((16, 16), 0.0096), "iterations": 1}
        sm.solve(np.ones((12, 23)), "M.npz", **given)
        assert ("--attenuation" in sm.last.stderr) == is_named
