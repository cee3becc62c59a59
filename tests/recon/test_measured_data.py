"""Public scans, and files that other programs wrote."""

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.ndimage
import scipy.sparse
import tifffile
from public_files import FILES
from reference import deviation

TEN_BY_TEN = {"subsets": 10, "subset_scheme": "interleaved", "iterations": 10}


def tooth(sm, data):
    scan = data / "tooth/tooth.h5"
    sm.gen(geometry="parallel", image=320, pixel=2, bin_width=1, bins=640, center=296, angles=scan)
    with h5py.File(scan) as file:
        counts, white, dark = (file[f"exchange/data{s}"][:, 0] for s in ("", "_white", "_dark"))
    return scan, -np.log((counts - dark.mean(0)) / (white.mean(0) - dark.mean(0)))


@pytest.mark.parametrize(
    ("algorithm", "residual", "total"), [("sart", 0.02662, 72.518), ("osem", 0.02031, 72.477)]
)
@pytest.mark.heavy
def test_tooth(sm, data, algorithm, residual, total):
    scan, y = tooth(sm, data)
    x = sm.solve(scan, slices=0, algorithm=algorithm, backend="cpu", **TEN_BY_TEN)
    assert "differ" not in sm.last.stderr
    assert deviation(sm.project(x), y) == pytest.approx(residual, abs=1e-5)
    assert x.sum() == pytest.approx(total, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["opencl", "cuda"])
@pytest.mark.parametrize("how", [{}, {"memory": "24M"}, {"on_the_fly": True}], ids=str)
def test_tooth_on_a_device(sm, data, backend, how):
    sm.use(backend)
    scan, _ = tooth(sm, data)
    settings = {"slices": 0, "algorithm": "osem", "subsets": 10, "iterations": 1}
    assert (
        deviation(sm.solve(scan, **settings, **how), sm.solve(scan, **settings, backend="cpu"))
        < 1e-4
    )


def test_angles_in_the_data_are_compared_with_the_matrix(sm, data):
    sm.gen(geometry="parallel", image=16, pixel=40, bin_width=1, bins=640, views=181, range=181)
    assert sm.solve(data / "tooth/tooth.h5", iterations=1).shape == (2, 16, 16)
    assert "angles in" in sm.last.stderr


@pytest.mark.parametrize(
    ("algorithm", "subsets", "error"),
    [("mlem", 1, 24.637), ("osem", 5, 9.704), ("cosem", 5, 17.071), ("sart", 5, 29.856)],
)
def test_air_tools(sm, data, algorithm, subsets, error):
    file = data / "peers/airtools_parallel_48.mat"
    settings = {"algorithm": algorithm, "subsets": subsets, "iterations": 20}
    sm.run("sysmat-solve", matrix=f"{file}:A", data=f"{file}:b", output="x.mat", **settings)
    x = scipy.io.loadmat(sm.folder / "x.mat")["x"].reshape(48, 48, order="F")
    assert 100 * deviation(x, scipy.io.loadmat(file)["x"]) == pytest.approx(error, abs=1e-3)
    assert sm.json("compare", f"{file}:x", "x.mat")["pe"] == pytest.approx(error, abs=1e-3)
    info = sm.json("info", f"{file}:A")
    assert info["stored_nonzeros"] < 0.3 * info["nonzeros"]


@pytest.mark.parametrize(
    ("model", "errors"),
    [
        ("strip", [16.54, 13.74, 12.91]),
        ("distance", [16.33, 13.55, 12.74]),
        ("siddon", [16.83, 14.67, 14.11]),
    ],
)
@pytest.mark.heavy
def test_brain_slice(sm, data, model, errors):
    labels = sm.read(
        data / "brain-slice/labels_128x128_u8.raw", raw_shape="128x128", raw_type="uint8"
    )
    x = np.array([0, 1, 4.0])[labels.astype(int)]
    options = {"geometry": "parallel", "image": 128, "views": 128, "bins": 128}
    y = sm.project(x, sm.gen("strip.smx", **options))
    sm.gen(model=model, **options)
    for subsets, error in zip([1, 4, 16], errors, strict=True):
        settings = {"subsets": subsets, "subset_scheme": "interleaved", "iterations": 100}
        image = sm.solve(y, algorithm="cosem", **settings)
        assert 100 * deviation(image, x) == pytest.approx(error, abs=0.05)


@pytest.mark.parametrize("name", ["htc2022_ta_sparse_example.mat", "ta_subsample73.mat"])
@pytest.mark.heavy
def test_htc2022(sm, data, name):
    file = data / "htc2022" / name
    names = [item["name"] for item in sm.json("info", file)["contents"]]
    sinogram, angles = (next(n for n in names if n.endswith(e)) for e in ("sinogram", ".angles"))
    options = {"source_origin": 410.66, "source_detector": 553.74, "bins": 560, "bin_width": 0.2}
    sm.gen(geometry="fan", image=128, pixel=0.6, angles=f"{file}:{angles}", **options)
    x = sm.solve(f"{file}:{sinogram}", algorithm="sart", subsets=4, min=0, iterations=50)
    assert deviation(sm.project(x), sm.read(f"{file}:{sinogram}")) < 0.02


def test_crosswell(sm, data):
    file = data / "matlab/crosswell.mat"
    x = sm.solve(f"{file}:dn", f"{file}:G", algorithm="sart", iterations=300)
    stored = scipy.io.loadmat(file)
    assert deviation(stored["G"] @ x, stored["dn"]) < 2e-3


@pytest.mark.heavy
def test_neutron_scan_has_no_marks_from_its_empty_bins(sm, data):
    file = data / "neutron/sinogram_360_neutron_image.tif"
    angles = np.linspace(0, 360, 459)
    sm.gen(
        geometry="parallel", image=126, pixel=4, bin_width=1, bins=503, center=244.8, angles=angles
    )
    settings = {"white": 46904, "algorithm": "sart", "subsets": 10, "iterations": 3}
    x = sm.solve(file, **settings)
    assert "214 of 230877 bins" in sm.last.stderr
    counts = tifffile.imread(file).astype(float)
    filled = np.where(counts > 0, counts, (np.roll(counts, 1, 1) + np.roll(counts, -1, 1)) / 2)
    assert deviation(x, sm.solve(filled, **settings)) < 0.03
    assert deviation(x, sm.solve(np.maximum(counts, 1), **settings)) > 0.1


def test_ecat_transmission_scan(sm, data):
    folder = data / "ecat-transmission"
    options = {"bins": 160, "bin_width": 3.375, "views": 192, "first_angle": -15, "center": 80}
    sm.gen(geometry="parallel", image=128, pixel=4.2, **options)
    x = sm.solve(
        folder / "phan_trans.mat", white=folder / "phan_blank.mat", algorithm="sart", iterations=30
    )
    assert "of 30720 bins" in sm.last.stderr
    counts, blank = (sm.read(folder / f"phan_{name}.mat") for name in ("trans", "blank"))
    filled = np.where(counts > 0, counts, scipy.ndimage.median_filter(counts, 3))
    settings = {"white": blank, "algorithm": "sart", "iterations": 30}
    assert deviation(x, sm.solve(filled, **settings)) < 0.05
    assert deviation(x, sm.solve(np.maximum(counts, 1e-6), **settings)) > 0.2


def test_rotation_axes(sm, data):
    assert sm.json("center", data / "tooth/tooth.h5")["center"] == pytest.approx(296, abs=1)
    file = data / "neutron/sinogram_360_neutron_image.tif"
    for white in (None, 46904):
        assert sm.json("center", file, range=360, white=white)["center"] == pytest.approx(
            244.8, abs=1
        )


def test_every_matlab_sparse_matrix_loads_or_is_refused_for_a_true_reason(sm, data):
    loaded = 0
    for file in [data / "matlab" / name for name in FILES["matlab"] if "sparse" in name]:
        twin = file.with_name("sparse_v7.mat") if "7.3" in file.name else file
        for name, value in scipy.io.loadmat(twin).items():
            if not scipy.sparse.issparse(value):
                continue
            if 0 in value.shape:
                assert "empty" in sm.fails("sysmat", "convert", f"{file}:{name}", "m.npz")
            else:
                if np.iscomplexobj(value):
                    value = scipy.sparse.vstack([value.real, value.imag])
                assert np.allclose(sm.unfold(f"{file}:{name}").toarray(), value.toarray(), 1e-7)
                loaded += 1
    assert loaded >= 18


@pytest.mark.parametrize("name", ["compressed_be", "compressed_le", "hdf_le", "v4_be", "v4_le"])
def test_matio_cases(sm, data, name):
    file = data / f"matlab/matio_test_cases_{name}.mat"
    known = scipy.io.loadmat(file.with_name("matio_test_cases_compressed_le.mat"))
    items = {item["name"]: item for item in sm.json("info", file)["contents"]}
    assert np.array_equal(sm.read(f"{file}:var1"), known["var1"])
    assert np.array_equal(sm.unfold(f"{file}:var21").toarray(), known["var21"].toarray())
    halves = scipy.sparse.vstack([known["var22"].real, known["var22"].imag])
    assert np.array_equal(sm.unfold(f"{file}:var22").toarray(), halves.toarray())
    nested = [n for n in items if n in ("var48.field1", "var63{1}")]
    assert len(nested) == (0 if "v4" in name else 2)
    for member, value in zip(nested, [known["var48"]["field1"], known["var63"]], strict=False):
        assert np.array_equal(sm.unfold(f"{file}:{member}").toarray(), value[0, 0].toarray())


def test_every_public_file_can_be_described(sm, data):
    for file in [data / folder / name for folder, names in FILES.items() for name in names]:
        assert sm.json("info", file)["file_bytes"] == file.stat().st_size


def stir_array(file, shape):
    return np.fromfile(file, "<f4").reshape(shape)


def test_the_thorax_fits_stirs_sinogram_and_reconstructs_upright(sm, data):
    folder = data / "stir"
    sm.gen(template=folder / "my_prompts_g1.hs", image="155x155x15", pixel="3.129x3.129x6.75")
    ours = sm.project(folder / "FDG_g1.hv", mu_map=folder / "CTAC_g1.hv")
    assert "warning" not in sm.last.stderr
    theirs = stir_array(folder / "my_prompts_g1.s", (64, 15, 192)).transpose(1, 0, 2)
    for plane in (6, 7):
        basis = np.stack([ours[plane].ravel(), np.ones(64 * 192)], axis=1)
        fitted = basis @ np.linalg.lstsq(basis, theirs[plane].ravel(), rcond=None)[0]
        assert deviation(fitted, theirs[plane]) <= 0.04
    settings = {"mu_map": folder / "CTAC_g1.hv", "algorithm": "osem", "subsets": 4, "iterations": 3}
    sm.run(
        "sysmat-solve", matrix="A.smx", data=folder / "my_prompts_g1.hs", output="x.hv", **settings
    )
    x, truth = (stir_array(f, (15, 155, 155)) for f in (sm.folder / "x.v", folder / "FDG_g1.v"))
    turned = [x, x[::-1], x[:, ::-1], x[:, :, ::-1], x.transpose(0, 2, 1)]
    scores = [np.corrcoef(image.ravel(), truth.ravel())[0, 1] for image in turned]
    assert scores[0] > 0.9
    assert np.argmax(scores) == 0


@pytest.mark.parametrize(
    ("name", "shape"),
    [("GE_Signa_template.hs", [1981, 224, 357]), ("mMR_template_span11.hs", [837, 252, 344])],
)
def test_stir_templates(sm, data, name, shape):
    assert sm.json("info", data / "stir" / name)["shape"] == shape
    result = sm.run("sysmat-gen", template=data / "stir" / name, dry_run=True)
    assert f"rows: {np.prod(shape)}" in result.stdout


def test_sensitivity_against_stirs(sm, data):
    # The header lacks the ring's radius, which hardly matters, and the bin size: 0.7 of a voxel.
    scanner = {"template": data / "stir/Utahscat600k_ca_seg4.hs", "ring_radius": 380}
    scanner |= {"bin_width": 3.1088, "max_ring_difference": 3}
    grid = {
        "image": "60x60x31",
        "pixel": "4.44114x4.44114x3.375",
        "image_offset": "-2.22057x2.22057",
    }
    ones = np.ones((100, 96, 128))
    ones[[42, 57]] = 0
    seen = np.hypot(*np.ogrid[-30:30, -30:30]) < 27
    theirs = 4.44114 * stir_array(data / "stir/RPTsens_seg3_PM.v", (31, 60, 60))[:, seen]
    beams = sm.backproject(ones, sm.gen(**scanner, **grid, model="distance"))[:, seen]
    assert deviation(beams, theirs) < 0.01
    lines = sm.backproject(ones, sm.gen(**scanner, **grid, rays=2))[:, seen]
    assert np.allclose(lines.sum(axis=1)[3:-3], theirs.sum(axis=1)[3:-3], rtol=0.005)


def test_the_savu_scan_has_no_bright_rim(sm, data):
    folder = data.parent / "samples/ct/savu"
    if not folder.is_dir():
        pytest.skip("the sample scans are absent")
    x = sm.solve(folder, matrix=None, geometry="parallel", slices=125)
    radius = np.hypot(*np.ogrid[-79.5:80, -79.5:80])
    assert "warning" not in sm.last.stderr
    assert x[(radius > 20) & (radius < 28)].mean() == pytest.approx(0.012, rel=0.1)
    assert max(abs(x[np.rint(radius) == ring].mean()) for ring in range(65, 90)) < 0.002


def test_sound_scans_are_left_as_they_are(sm, data):
    neutron = {"geometry": "parallel", "range": 360}
    for file, how in ("tooth/tooth.h5", {}), ("neutron/sinogram_360_neutron_image.tif", neutron):
        sm.solve(data / file, matrix=None, algorithm="gridrec", **how)
        for word in "warning", "padded", "subtracted", "--blank-views", "leans":
            assert word not in sm.last.stderr
