"""Scanners that are given by their crystals."""

import nibabel
import numpy as np
import pytest
import scanners

GRID = {"geometry": "pet", "image": "12x12x11", "pixel": "2x2x1.5"}


def gen(sm, crystals, **options):
    return sm.gen(crystals=sm.save("crystals.npy", crystals), **GRID | options)


def box_chords(ends, half):
    start, span = ends[:, 0], ends[:, 1] - ends[:, 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        low, high = np.sort([(-half - start) / span, (half - start) / span], 0)
    inside = high.min(1).clip(max=1) - low.max(1).clip(0)
    return np.nan_to_num(inside).clip(0) * np.linalg.norm(span, axis=1)


@pytest.mark.parametrize("kind", ["box", "blocks", "shuffled", "float32", "holed", "crooked"])
def test_the_lines_are_the_pairs_each_once(sm, kind):
    random = np.random.default_rng(0)
    crystals = scanners.box(8, 4) if kind in ("box", "holed", "crooked") else scanners.blocks()
    crystals = {
        "shuffled": random.permutation(crystals),
        "float32": crystals.astype("f4"),
        "holed": crystals[3:],
        "crooked": crystals + random.normal(0, 0.3, crystals.shape),
    }.get(kind, crystals)
    gen(sm, crystals, image="11x11x15")
    lengths = sm.project(np.ones((15, 11, 11))).ravel()
    true = box_chords(crystals[scanners.pairs(crystals)].astype(float), np.array([11, 11, 11.25]))
    assert np.allclose(np.sort(lengths[lengths > 0.01]), np.sort(true[true > 0.01]), atol=1e-3)
    sm.run("sysmat", "check", "A.smx")
    facts = sm.json("info", "A.smx")
    if kind not in ("holed", "crooked"):
        assert facts["nonzeros"] > 14 * facts["stored_nonzeros"]


@pytest.mark.parametrize(
    "model", [{"model": "gaussian", "fwhm": 3}, {"model": "distance", "crystal_size": 2.5}]
)
def test_wide_models_fold_exactly(anywhere, model):
    sm = anywhere
    gen(sm, scanners.blocks(), **model)
    sm.run("sysmat", "check", "A.smx", **sm.defaults)


@pytest.mark.parametrize("scanner", [scanners.box, scanners.blocks, scanners.cylinder])
def test_a_uniform_cylinder_reads_its_activity_with_dead_and_uneven_crystals(sm, scanner):
    crystals, random = scanner(), np.random.default_rng(1)
    efficiencies = random.uniform(0.5, 1.5, len(crystals)) * (random.random(len(crystals)) > 0.1)
    ids = random.permutation(scanners.pairs(crystals))
    counts = 5 * scanners.rod_chords(crystals[ids], 9, 11.25) * efficiencies[ids].prod(1)
    table = np.c_[counts, ids[:, ::-1]][counts > 0]
    np.savetxt(sm.folder / "e.csv", table, "%g", ",", header="Weight,Crystal2,crystal_1")
    grid = GRID | {"image": "12x12x15", "algorithm": "mlem", "iterations": 15}
    x = sm.solve(matrix=None, events="e.csv", crystals=np.c_[crystals, efficiencies], **grid)
    assert np.allclose(x[3:-3, 4:8, 4:8].mean((1, 2)), 5, rtol=0.03)
    assert "left out" not in sm.last.stderr
    gen(sm, crystals, image="12x12x15")
    sm.run("sysmat", "bin", "e.csv", matrix="A.smx", output="y.npy")
    binned = sm.solve("y.npy", efficiencies=efficiencies, iterations=15)
    assert np.allclose(binned, x, atol=1e-3 * x.max())


@pytest.mark.parametrize("tof", [None, 9])
@pytest.mark.parametrize(
    "model",
    [
        {},
        {"model": "gaussian", "fwhm": 2.5, "cutoff": 5},
        {"model": "gaussian", "fwhm": 3.5, "cutoff": 5, "fwhm_along": 0.02},
    ],
)
@pytest.mark.heavy
def test_fast_events_equal_the_reference_tracer(sm, model, tof):
    crystals, random = scanners.box(14, 12), np.random.default_rng(2)
    ends = crystals[random.permutation(scanners.pairs(crystals))[:3000]].reshape(-1, 6)
    events = np.c_[ends, np.ones((3000, 2)), random.normal(0, 5, 3000)]
    gen(
        sm,
        crystals[::-1],
        image="19x17x18",
        pixel="2x2.2x1.9",
        image_offset="1.013x0.037x0.011",
        **model,
    )
    sm.solve(
        events=events, tof_fwhm=tof, iterations=2, sensitivity=np.ones((18, 17, 19)), check=True
    )


def test_a_mu_map_on_another_grid_is_placed_by_its_affine(sm):
    gen(sm, scanners.blocks())

    def mu(right, anterior, superior):
        return 0.012 * np.exp(-((right - 3) ** 2 + (anterior + 2) ** 2 + (superior - 1) ** 2) / 40)

    z, y, x = np.meshgrid(*map(scanners.centred, (11, 12, 12), (-1.5, -2, -2)), indexing="ij")
    ones = np.ones((11, 12, 12))
    wanted = sm.project(ones, mu_map=mu(x, y, z))
    affine = np.array([[0, 0.9, 0, -20], [-1.1, 0, 0, 22], [0, 0, 1, -18], [0, 0, 0, 1]])
    fine = mu(
        *np.tensordot(affine[:3], np.r_[np.indices((40, 44, 38)), np.ones((1, 40, 44, 38))], 1)
    )
    nibabel.save(nibabel.Nifti1Image(fine.astype("f4"), affine), sm.folder / "mu.nii")
    assert np.allclose(sm.project(ones, mu_map="mu.nii"), wanted, rtol=4e-3)
    assert "warning" not in sm.last.stderr
    nibabel.save(nibabel.Nifti1Image(fine[..., :20].astype("f4"), affine), sm.folder / "mu.nii")
    sm.project(ones, mu_map="mu.nii")
    assert "does not cover the object" in sm.last.stderr


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("1,2,3\n1,2,3\n4,5,6\n", "same place"),
        ("1,2\n3,4\n", "x, y, z"),
        ("1,2,3,-1\n4,5,6,1\n", "crystal 0"),
        ("0,0,1,2,3\n1,1,4,5,6\n", "do not fill"),
        ("900,0,0\n900,5,0\n", "no line between"),
    ],
)
def test_a_bad_table_is_refused(sm, table, cause):
    (sm.folder / "c.csv").write_text(table)
    assert cause in sm.fails("sysmat-gen", crystals="c.csv", output="A.smx", status=(1, 2), **GRID)


@pytest.mark.parametrize(("pitch", "plane"), [(6, 3), (2.4, 1.2)])
def test_the_default_voxel_is_half_a_crystal(sm, pitch, plane):
    crystals = scanners.stack(scanners.faces(24, np.zeros(1), 3.83 * pitch), [-pitch, 0, pitch])
    sm.run("sysmat", "phantom", matrix=sm.gen(crystals=sm.save("c.npy", crystals)), output="x.nii")
    zooms = nibabel.load(sm.folder / "x.nii").header.get_zooms()
    assert zooms == pytest.approx([pitch / 2, pitch / 2, plane], rel=0.01)
