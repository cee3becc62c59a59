"""PET and cone beam."""

import nibabel
import numpy as np
import pytest
import reference
import tifffile
from reference import CONE, PET, centres, chords, deviation, noisy_data, voxel_centres

MODELS = [
    {"model": "siddon"},
    {"model": "siddon", "rays": 3},
    {"model": "distance"},
    {"model": "gaussian", "fwhm": 3.3, "fwhm_along": 0.03, "fwhm_radial": 0.05},
]


def cone_rays(views, rows, bins, width, height, center, center_row, source=40, detector=70):
    for turn in np.radians(np.arange(views) * 360 / views + 7):
        across = np.array([np.cos(turn), np.sin(turn), 0])
        ahead = np.array([-np.sin(turn), np.cos(turn), 0])
        for row in range(rows):
            for b in range(bins):
                to = detector * ahead + (b - center) * width * across
                to[2] = (row - center_row) * height
                yield -source * ahead, to / np.linalg.norm(to)


def pet_lines(pairs, views=16, bins=15, tilt=0.0):
    """The two ends of each line, from STIR's formulae, with y turned to point up."""
    for rings in pairs:
        z = (np.array(rings) - 1.5) * 4
        for phi in np.radians(np.arange(views) * 180 / views + tilt):
            for s in 30 * np.sin((np.arange(bins) - bins // 2) * np.pi / 32):
                q = np.sqrt(900 - s * s) * np.array([1, -1])
                x, y = s * np.cos(phi) + q * np.sin(phi), s * np.sin(phi) - q * np.cos(phi)
                yield np.stack([x, -y, z], axis=1)


def segment_chords(ends, middles, size):
    length = np.linalg.norm(ends[1] - ends[0])
    return chords(ends[0], (ends[1] - ends[0]) / length, middles, size, (0, length))


def test_cone_chords_through_unequal_voxels(sm):
    options = {**CONE, "image": "3x4x5", "pixel": "5x3.5x2", "row_height": 2.1, "first_angle": 7}
    actual = sm.matrix(**options, center=6.6, center_row=3.3).toarray()
    middles = voxel_centres((5, 4, 3), (5, 3.5, 2))
    rays = cone_rays(12, 9, 15, 3.5, 2.1, 6.6, 3.3)
    assert np.abs(actual - [chords(*r, middles, (5, 3.5, 2)) for r in rays]).max() < 1e-6


@pytest.mark.parametrize("span", [1, 2])
def test_pet_chords_and_the_order_of_sinograms(sm, span):
    options = {**PET, "image": "9x8x7", "pixel": "5x6x2", "tilt": 1.5}
    actual = sm.matrix(**options, span=span, segment_order="alternating").toarray()
    segments = [[0], [1], [-1], [2], [-2], [3], [-3]]
    if span == 2:
        segments = [[-1, 0, 1], [2, 3], [-3, -2]]
    middles, expected = voxel_centres((7, 8, 9), (5, 6, 2)), []
    for differences in segments:
        for total in range(7):
            pairs = [(a, total - a) for a in range(4) if 0 <= total - a < 4]
            lines = [pet_lines([p], tilt=1.5) for p in pairs if p[1] - p[0] in differences]
            rows = [[segment_chords(e, middles, (5, 6, 2)) for e in each] for each in lines]
            expected += list(np.mean(rows, axis=0)) if rows else []
    assert np.abs(actual - expected).max() < 1e-6


@pytest.mark.parametrize(
    "model", [{"model": "siddon"}, {"model": "distance"}, {"model": "gaussian", "fwhm": 0.7}]
)
def test_chords_through_an_off_centre_ball(sm, model):
    middles, centre = voxel_centres((60, 60, 60), (0.4, 0.4, 0.4)), np.array([2.5, -1.5, 1])
    ball = np.clip(0.5 + (8 - np.linalg.norm(middles - centre, axis=1)) / 0.4, 0, 1)
    options = {"image": 60, "pixel": 0.4, "views": 5, "bins": 41, "rows": 41, "bin_width": 0.9}
    actual = sm.project(ball, sm.gen(**{**CONE, **options, **model}, first_angle=7)).ravel()
    rays = cone_rays(5, 41, 41, 0.9, 0.9, 20, 20)
    apart = np.array([np.linalg.norm(np.cross(centre - p, d)) for p, d in rays])
    exact = 2 * np.sqrt(64 - apart[apart < 7] ** 2)
    assert np.abs(actual[apart < 7] - exact).max() < 0.4 * np.sqrt(3)  # a voxel's diagonal
    assert deviation(actual[apart < 7], exact) < 0.01
    assert not actual[apart > 9.5].any()


def test_the_tube_widens_along_the_line_and_away_from_the_axis(sm):
    tube = {"model": "gaussian", "fwhm": 3, "fwhm_along": 0.05, "fwhm_radial": 0.1, "cutoff": 2.5}
    actual = sm.matrix(**PET, **tube, max_ring_difference=0, tilt=2).toarray()
    middles = voxel_centres((7, 12, 12), (3, 3, 2))
    for row, ends in enumerate(pet_lines([(r, r) for r in range(4)], tilt=2)):
        half = np.linalg.norm(ends[1] - ends[0]) / 2
        offset = middles - ends.mean(axis=0)
        along = offset @ (ends[1] - ends[0]) / (2 * half)
        sigma = (3 + 0.05 * abs(along) + 0.1 * np.hypot(*ends.mean(axis=0)[:2])) / 2.35482
        z2 = ((offset**2).sum(axis=1) - along**2) / sigma**2
        expected = 18 * np.exp(-z2 / 2) / (2 * np.pi * sigma**2 * (1 - np.exp(-(2.5**2) / 2)))
        expected *= (z2 < 2.5**2) & (abs(along) < half)
        clear = abs(z2 - 2.5**2) < 0.01
        assert np.allclose(actual[row, ~clear], expected[~clear], rtol=3e-4)


@pytest.mark.parametrize("model", MODELS, ids=str)
@pytest.mark.parametrize("options", [CONE, {**PET, "span": 3}], ids=["cone", "pet"])
def test_volumes_equal_float64(anywhere, rng, options, model):
    matrix = anywhere.matrix(**options, **model)
    shape = anywhere.json("info", "A.smx")["data_shape"]
    y = noisy_data(matrix, rng).reshape(shape)
    by_view = np.moveaxis(np.arange(y.size).reshape(shape), int(options["geometry"] == "pet"), 0)
    expected = reference.solve("osem", matrix, y, [by_view[k::3].ravel() for k in range(3)], 2)
    settings = {"algorithm": "osem", "subsets": 3, "subset_scheme": "interleaved", "iterations": 2}
    for how in [{}, {"memory": 1}, {"on_the_fly": True}]:
        assert deviation(anywhere.solve(y, **settings, **how), expected) < 1e-4


@pytest.mark.parametrize(
    ("change", "symmetries", "shifts"),
    [
        ({}, 16, True),
        ({"image": "12x12x3"}, 16, True),
        ({"pixel": "3x3x1.7"}, 16, False),
        ({"image": "12x11x7"}, 8, True),
        ({"tilt": 2}, 8, True),
        ({"image_offset": "0x0x0.5"}, 8, True),
        ({"image": "11x11x7", "tilt": 2, "image_offset": "1x2x0.5"}, 1, True),
    ],
)
def test_a_grid_that_breaks_one_symmetry_keeps_the_others(anywhere, change, symmetries, shifts):
    info = anywhere.json("info", anywhere.gen(**{**PET, **change}))
    assert (info["symmetries"], info["axial_shifts"]) == (symmetries, shifts)
    assert anywhere.json("check", "A.smx", **anywhere.defaults)["passed"]


@pytest.mark.parametrize(
    ("scanner", "change", "shape"),
    [
        ("ge-discovery-ste", {}, [553, 280, 329]),
        ("ge-discovery-ste", {"arc_corrected": True, "mash": 2}, [553, 140, 293]),
        ("ge-advance", {"max_ring_difference": 11}, [265, 336, 283]),
        ("siemens-mmr", {}, [837, 252, 344]),
        ("siemens-mmr", {"span": 1}, [4084, 252, 344]),
        ("ecat-hr-plus", {}, [239, 288, 288]),
    ],
)
def test_presets(sm, scanner, change, shape):
    lines = [f"{key} = {value}" for key, value in {"scanner": scanner, **change}.items()]
    (sm.folder / "r.ini").write_text("\n".join(lines))
    assert sm.json("info", "r.ini")["data_shape"] == shape


def test_data_with_swapped_axes(sm, rng):
    y = noisy_data(sm.matrix(**CONE), rng).reshape(12, 9, 15)
    assert np.array_equal(sm.solve(y), sm.solve(y.transpose(1, 0, 2)))
    assert "one order that fits" in sm.last.stderr
    options = {"matrix": "A.smx", "data": sm.save("y.npy", y.reshape(6, 18, 15)), "output": "x.npy"}
    message = sm.fails("sysmat-solve", **options)
    assert "6x18x15" in message
    assert "12x9x15" in message


@pytest.mark.parametrize("model", ["siddon", "distance"])
def test_vectors_in_3d(anywhere, model):
    turn, zero = np.radians(np.arange(12) * 30), np.zeros(12)
    s, c = np.sin(turn), np.cos(turn)
    vectors = np.stack([40 * s, -40 * c, zero, -30 * s, 30 * c, zero], 1)
    vectors = np.hstack([vectors, 3.5 * np.stack([c, s, zero, zero, zero, zero + 1], 1)])
    options = {"geometry": "cone", "model": model, "image": 10, "pixel": 2, "bins": 15, "rows": 9}
    listed = anywhere.matrix(**options, vectors=anywhere.save("v.npy", vectors))
    assert abs(listed - anywhere.matrix(**{**CONE, **options})).max() < 1e-6
    # The same orbit about the x axis sees the volume with its axes exchanged.
    anywhere.gen(
        **options,
        vectors=anywhere.save("v.npy", vectors.reshape(12, 4, 3)[..., ::-1].reshape(12, 12)),
    )
    x = np.random.default_rng(0).uniform(size=(10, 10, 10))
    assert (
        deviation(anywhere.project(x.transpose(2, 1, 0), on_the_fly=True), listed @ x.ravel())
        < 1e-5
    )


def test_a_folder_of_tiff_projections_with_flat_fields(sm):
    y = sm.project(0.05 * sm.phantom(image="12x12x8"), sm.gen(**CONE))
    white, dark = 40000 + 100 * centres(15, 1) * np.ones((9, 1)), np.full((9, 15), 900.0)
    (sm.folder / "scan").mkdir()
    for view, counts in enumerate(dark + (white - dark) * np.exp(-y)):
        tifffile.imwrite(sm.folder / f"scan/proj_{view}.tif", np.round(counts).astype(np.uint16))
    for i, step in enumerate([-50, 50]):
        tifffile.imwrite(sm.folder / f"scan/flat_{i}.tif", (white + step).astype(np.uint16))
    tifffile.imwrite(sm.folder / "scan/dark.tif", dark.astype(np.uint16))
    actual = sm.solve("scan:proj", white="scan:flat", dark="scan:dark", algorithm="sart")
    assert deviation(actual, sm.solve(y, algorithm="sart")) < 1e-3
    assert "proj (12x9x15)" in sm.fails("sysmat-solve", matrix="A.smx", data="scan", output="x.npy")


def test_interfile_round_trip_and_segment_order(sm, rng):
    options = {**PET, "span": 3, "arc_corrected": True, "bin_width": 2.5, "mash": 2, "tilt": 4}
    x = rng.uniform(size=(7, 12, 12))
    y = sm.project(x, sm.gen(**options))
    sm.run("sysmat", "project", "in.npy", matrix="A.smx", output="y.hs")
    assert np.array_equal(sm.read("y.hs"), y)
    again = sm.matrix("B.smx", template="y.hs", image=PET["image"], pixel=PET["pixel"])
    assert abs(again - sm.unfold()).max() < 1e-6
    sm.gen("C.smx", **options, segment_order="alternating")
    assert deviation(sm.solve("y.hs", "C.smx"), sm.solve(y)) < 1e-5
    sm.run("sysmat-solve", matrix="A.smx", data="y.hs", output="x.hv")
    assert np.array_equal(sm.read("x.hv"), sm.solve(y))
    assert "first pixel offset (mm) [1] := -16.5" in (sm.folder / "x.hv").read_text()
    sm.gen("D.smx", **{**options, "arc_corrected": None, "bin_width": None})
    assert "arc-corrected" in sm.fails("sysmat-solve", matrix="D.smx", data="y.hs", output="z.npy")


@pytest.mark.parametrize(("options", "axes"), [(PET, "LPI"), (CONE, "RPS")])
def test_nifti_has_the_voxel_size_and_axes(sm, rng, options, axes):
    x = sm.solve(noisy_data(sm.matrix(**options), rng))
    sm.run("sysmat-solve", matrix="A.smx", data="data.npy", output="x.nii.gz")
    image = nibabel.load(sm.folder / "x.nii.gz")
    assert np.array_equal(image.get_fdata().T, x)
    assert image.header.get_zooms() == ((3, 3, 2) if options is PET else (2, 2, 2))
    assert "".join(nibabel.aff2axcodes(image.affine)) == axes
    assert np.allclose(image.get_qform(), image.get_sform(), atol=1e-5)
    assert np.allclose(image.affine @ [*(np.array(image.shape) - 1) / 2, 1], [0, 0, 0, 1])
