"""Files as users save them."""

import gzip
import shutil
import subprocess
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io
import scipy.sparse
import tifffile
from matlab_files import save_v73
from PIL import Image
from reference import FAN, PARALLEL, deviation, noisy_data

TYPES = ["?", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f2", "f4", "f8", "g"]


@pytest.fixture
def matrix(rng):
    dense = rng.integers(1, 100, (9, 7)) * (rng.uniform(size=(9, 7)) < 0.4)
    dense[-2:] = 0
    dense[0, 0] = 3
    return scipy.sparse.csr_matrix(dense.astype(float))


@pytest.fixture
def array(rng):
    return rng.integers(0, 120, (5, 6, 7)).astype(np.float32)


def same(a, b):
    return a.shape == b.shape and (a != b).nnz == 0


@pytest.mark.parametrize("suffix", ["npy", "mat", "h5", "tif", "nii", "nii.gz", "hv", "csv", "txt"])
@pytest.mark.parametrize("seed", range(3))
def test_arrays_round_trip(sm, suffix, seed):
    rng = np.random.default_rng(seed)
    rank = 2 if suffix in ("csv", "txt") else 3 if suffix == "hv" else 2 + seed % 2
    values = (rng.normal(size=rng.integers(2, 9, rank)) * 10.0 ** rng.integers(-30, 30)).astype(
        "f4"
    )
    for name in ("a b", "é:c"):
        sm.run("sysmat", "convert", sm.save("in.npy", values), f"{name}.{suffix}")
        assert np.array_equal(sm.read(f"{name}.{suffix}"), values)
    if suffix != "hv":
        assert (sm.folder / f"a b.{suffix}").read_bytes() == (
            sm.folder / f"é:c.{suffix}"
        ).read_bytes()


def test_other_programs_read_our_arrays(sm, array):
    for suffix in ["mat", "h5", "tif", "raw"]:
        sm.run("sysmat", "convert", sm.save("in.npy", array), f"a.{suffix}")
    assert np.array_equal(scipy.io.loadmat(sm.folder / "a.mat")["x"], array)
    assert np.array_equal(tifffile.imread(sm.folder / "a.tif"), array)
    assert np.array_equal(np.fromfile(sm.folder / "a.raw", "f4"), array.ravel())
    with h5py.File(sm.folder / "a.h5") as file:
        assert np.array_equal(file["exchange/data"], array)
    sm.run("sysmat", "convert", sm.save("in.npy", array[0]), "a.png")
    grey = 255 * (array[0] - array[0].min()) / np.ptp(array[0])
    assert np.abs(np.asarray(Image.open(sm.folder / "a.png")) - grey).max() <= 0.5001


@pytest.mark.parametrize("suffix", ["smx", "mat", "npz", "mtx"])
@pytest.mark.parametrize("seed", range(3))
def test_matrices_round_trip(sm, suffix, seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 40, 2)
    dense = (rng.normal(size=shape) * (rng.uniform(size=shape) < 0.1 * seed)).astype("f4")
    sm.run("sysmat-gen", "--import", sm.save("in.npy", dense), output=f"m.{suffix}")
    assert np.array_equal(sm.unfold(f"m.{suffix}").toarray(), dense)
    if suffix == "mat":
        assert np.array_equal(scipy.io.loadmat(sm.folder / "m.mat")["A"].toarray(), dense)
    if suffix == "mtx":
        assert np.array_equal(scipy.io.mmread(sm.folder / "m.mtx").toarray().astype("f4"), dense)


@pytest.mark.parametrize("kind", TYPES)
def test_npy_of_any_real_type_and_order(sm, array, kind):
    for order, byte_order in ["C<", "F>"]:
        values = np.asarray(array, np.dtype(kind).newbyteorder(byte_order), order)
        assert np.array_equal(sm.read(sm.save("a.npy", values)), values.astype("f4"))


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("u1", {}),
        (">u2", {"imagej": True}),
        ("f4", {"imagej": True, "truncate": True}),
        ("i2", {"compression": "zlib", "rowsperstrip": 4}),
        ("u4", {"tile": (16, 16)}),
        ("f8", {"bigtiff": True}),
    ],
)
def test_tiff(sm, array, kind, options):
    tifffile.imwrite(sm.folder / "a.tif", array.astype(kind), **options)
    assert np.array_equal(sm.read("a.tif"), array)


def test_hdf5_npz_nifti_and_raw(sm, array):
    with h5py.File(sm.folder / "a.h5", "w") as file:
        file.create_dataset("entry/counts", data=array.astype(">i2"), compression="gzip")
        file["entry/title"] = "words"
    np.savez_compressed(sm.folder / "a.npz", first=array, second=array + 1)
    scaled = nibabel.Nifti2Image((array.T - 1).astype(">i2") * 2, np.eye(4))
    scaled.header.set_slope_inter(0.5, 1)
    scaled.to_filename(sm.folder / "a.nii")
    array.astype(">u2").tofile(sm.folder / "a.dat")
    for source in ["a.h5", "a.h5:/entry/counts", "a.npz:first", "a.nii"]:
        assert np.array_equal(sm.read(source), array)
    raw = {"raw_type": "uint16", "raw_order": "big"}
    assert np.array_equal(sm.read("a.dat", raw_shape="5x6x7", **raw), array)
    assert "420 bytes" in sm.fails("sysmat", "convert", "a.dat", "b.npy", raw_shape="5x6", **raw)
    assert "first (5x6x7), second (5x6x7)" in sm.fails("sysmat", "convert", "a.npz", "b.npy")


def test_data_exchange(sm):
    y = sm.project(0.05 * np.stack([sm.phantom(image=24)] * 2), sm.gen(**PARALLEL))
    counts = 100 + 900 * np.exp(-y.astype(float))
    counts[3, 1, 17] = 100
    with h5py.File(sm.folder / "scan.h5", "w") as file:
        file["exchange/data"] = counts.transpose(1, 0, 2)
        file["exchange/data"].attrs["axes"] = "y:theta:x"
        file["exchange/data_white"] = np.ones((2, 2, 35)) * [[[990]], [[1010]]]
        file["exchange/data_dark"] = np.full((3, 2, 35), 100)
        file["exchange/theta"] = np.arange(20) * np.pi / 20
        file["exchange/theta"].attrs["units"] = "radians"
    assert deviation(sm.solve("scan.h5", slices=0), sm.solve(y, slices=0)) < 1e-5
    sm.solve("scan.h5")
    assert "1 of 1400 bins" in sm.last.stderr
    assert "differ" not in sm.last.stderr
    assert abs(sm.matrix("B.smx", **{**PARALLEL, "angles": "scan.h5"}) - sm.unfold()).max() < 1e-6


def test_scipy_layouts_with_unsorted_duplicates(sm, matrix, rng):
    coo = matrix.tocoo()
    order = rng.permutation(2 * coo.nnz) % coo.nnz
    halves = scipy.sparse.coo_matrix(
        (coo.data[order] / 2, (coo.row[order], coo.col[order])), coo.shape
    )
    by_row = np.argsort(halves.row, kind="stable")
    messy = scipy.sparse.csr_matrix(
        (halves.data[by_row], halves.col[by_row], 2 * matrix.indptr), coo.shape
    )
    for value in [halves, messy, matrix.tocsc().astype("i2"), scipy.sparse.csr_array(matrix)]:
        scipy.sparse.save_npz(sm.folder / "m.npz", value)
        assert same(sm.unfold("m.npz"), matrix)
    scipy.sparse.save_npz(sm.folder / "m.npz", matrix.todia())
    assert "tocsr" in sm.fails("sysmat", "convert", "m.npz", "m.mtx")


def test_matrix_market_kinds(sm, matrix):
    square = matrix[:7]
    for value in [matrix, matrix.astype(int), square + square.T, square - square.T]:
        for stored in (value, value.toarray()):
            scipy.io.mmwrite(sm.folder / "m.mtx", stored, symmetry=None)
            assert same(sm.unfold("m.mtx"), value)
    scipy.io.mmwrite(sm.folder / "m.mtx", matrix, field="pattern")
    assert same(sm.unfold("m.mtx"), matrix > 0)


def test_triplets(sm, matrix):
    coo = matrix.tocoo()
    np.savetxt(sm.folder / "zero.txt", np.column_stack([coo.row, coo.col, coo.data]))
    np.savetxt(
        sm.folder / "one.csv", np.column_stack([coo.row + 1, coo.col + 1, coo.data]), "%d", ","
    )
    assert same(sm.unfold("zero.txt", matrix_shape="9x7"), matrix)
    assert "--index-base" in sm.fails("sysmat", "convert", "one.csv", "m.mtx")
    assert same(sm.unfold("one.csv", index_base=1, matrix_shape="9x7"), matrix)


@pytest.mark.parametrize("version", ["4", "5", "7", "7.3"])
def test_mat_versions(sm, matrix, array, version):
    variables = {"A": matrix, "Z": matrix * 0, "D": matrix.toarray().astype("i2"), "m": array[0]}
    variables["Z"].eliminate_zeros()
    if version == "7.3":
        save_v73(sm.folder / "f.mat", **variables)
    else:
        kind = "4" if version == "4" else "5"
        scipy.io.savemat(sm.folder / "f.mat", variables, format=kind, do_compression=version == "7")
    assert same(sm.unfold("f.mat:A"), matrix)
    assert same(sm.unfold("f.mat:D"), matrix)
    assert same(sm.unfold("f.mat:Z"), matrix * 0)
    assert np.array_equal(sm.read("f.mat:m"), array[0])
    assert np.array_equal(sm.read("f.mat:A"), matrix.toarray())
    assert "A (9x7 sparse)" in sm.fails("sysmat", "convert", "f.mat", "m.npz")
    whole = (sm.folder / "f.mat").read_bytes()
    for kept in (len(whole) * 3 // 4, len(whole) - 9):
        (sm.folder / "cut.mat").write_bytes(whole[:kept])
        assert "cut.mat:A: the MAT-file is cut short" in sm.fails(
            "sysmat", "convert", "cut.mat:A", "m.npz"
        )


@pytest.mark.parametrize("kind", ["f4", "i4", "u1", "?"])
def test_mat_sparse_of_any_stored_type(sm, matrix, kind):
    scipy.io.savemat(sm.folder / "f.mat", {"A": matrix.astype(kind)})
    assert same(sm.unfold("f.mat"), matrix.astype(kind))


def test_structs_cells_objects_and_transposes(sm, matrix):
    cell = np.empty((1, 2), object)
    cell[0] = ["words", matrix]
    inside = np.array([[(matrix,)]], [("A", object)])
    variables = {"S": {"inner": {"A": matrix}}, "C": cell, "T": matrix.T}
    scipy.io.savemat(
        sm.folder / "f.mat", variables | {"O": scipy.io.matlab.MatlabObject(inside, "Gsparse")}
    )
    save_v73(sm.folder / "g.mat", S={"inner": {"A": matrix}}, O={"class": "Gsparse", "A": matrix})
    for source in ["f.mat:S.inner.A", "f.mat:C{2}", "g.mat:S.inner.A", "g.mat"]:
        assert same(sm.unfold(source), matrix)
    assert "S.inner.A (9x7 sparse)" in sm.fails("sysmat", "convert", "f.mat:S", "m.npz")
    for source in ["f.mat:O", "f.mat:O.A", "g.mat:O"]:
        assert "save('plain.mat', 'A')" in sm.fails("sysmat", "convert", source, "m.npz")
    options = {"matrix": "f.mat:T", "data": sm.save("y.npy", np.ones(9)), "output": "x.npy"}
    assert "--transpose" in sm.fails("sysmat-solve", **options)
    assert np.array_equal(
        sm.solve("y.npy", "f.mat:T", transpose=True), sm.solve("y.npy", "f.mat:C{2}")
    )


def test_matlabs_order_is_kept(sm, rng):
    matrix = sm.matrix(**{**FAN, "image": "6x4", "pixel": 4})
    y = noisy_data(matrix, rng, 2)
    expected = sm.solve(
        y.reshape(2, 20, 35).transpose(1, 0, 2),
        algorithm="osem",
        subsets=4,
        subset_scheme="interleaved",
    )
    sinograms = y.T.reshape(35, 20, 2, order="F")
    scipy.io.savemat(sm.folder / "f.mat", {"A": matrix, "m": sinograms[..., 0], "stack": sinograms})
    settings = {"algorithm": "osem", "subsets": 4, "matrix": "f.mat:A", "output": "x.mat"}
    for data, image, shape in [
        ("m", None, (24, 1)),
        ("m", "6x4", (6, 4)),
        ("stack", "6x4", (6, 4, 2)),
    ]:
        sm.run("sysmat-solve", data=f"f.mat:{data}", image=image, **settings)
        x = scipy.io.loadmat(sm.folder / "x.mat")["x"]
        assert x.shape == shape
        assert deviation(x.ravel(order="F"), expected.ravel()[: x.size]) < 1e-5
    sm.run(
        "sysmat-solve",
        data="f.mat:m",
        **settings | {"matrix": "A.smx", "subset_scheme": "interleaved"},
    )
    assert "one order that fits" in sm.last.stderr
    assert deviation(scipy.io.loadmat(sm.folder / "x.mat")["x"], expected[0]) < 1e-5


def test_a_v73_matrix_is_read_in_windows_under_a_memory_cap(sm):
    matrix = sm.matrix(geometry="parallel", image=96, views=48, bins=96)
    save_v73(sm.folder / "big.mat", A=matrix)
    sm.run("sysmat-gen", "--import", "big.mat", memory="2M", output="B.smx")
    assert "at a time" in sm.last.stderr
    assert same(sm.unfold("B.smx"), matrix)


def test_estimating_a_windowed_matrix_reads_one_window(sm):
    def bytes_read():  # by this process and its finished children
        return int(Path("/proc/self/io").read_text().split()[1])

    if not Path("/proc/self/io").exists():
        pytest.skip("the system does not count the bytes read")
    matrix = sm.matrix(geometry="parallel", image=96, views=192, bins=96)
    save_v73(sm.folder / "big.mat", A=matrix)
    before = bytes_read()
    options = {"memory": "4M", "image": 96, "bins": 96, "dry_run": True}
    estimate = sm.run("sysmat-gen", "--import", "big.mat", **options).stdout
    assert f"nonzeros: {matrix.nnz}" in estimate.splitlines()
    assert "at a time" in sm.last.stderr
    # Once to count the rows, and once for the window.
    assert bytes_read() - before < 3 * (sm.folder / "big.mat").stat().st_size


def test_what_octave_saves(sm):
    if not shutil.which("octave"):
        pytest.skip("Octave is absent")
    script = """A = sparse([1 3 2], [1 2 4], [1.5 -2 7], 4, 5); V = reshape(1:24, 2, 3, 4);
        r = 0:4.5:9; S.name = 'a scan'; S.c = {pi, full(A)}; S.A = A; E = eye(3);
        save text.mat; save -v7 v7.mat; save -binary binary.mat; save -hdf5 hdf5.mat A V"""
    subprocess.run(["octave", "-qf", "--eval", script], cwd=sm.folder, check=True)
    expected = scipy.sparse.csr_matrix(([1.5, -2, 7], ([0, 2, 1], [0, 1, 3])), (4, 5))
    for file in ["text.mat", "v7.mat"]:
        for name in ["A", "S.A", "S.c{2}"]:
            assert same(sm.unfold(f"{file}:{name}"), expected)
        assert np.array_equal(sm.read(f"{file}:V"), np.arange(1, 25).reshape(2, 3, 4, order="F"))
        assert np.array_equal(sm.read(f"{file}:r"), [[0, 4.5, 9]])
        assert np.array_equal(sm.read(f"{file}:E"), np.eye(3))
    for file in ["binary.mat", "hdf5.mat"]:
        assert "save with -v7" in sm.fails("sysmat", "info", file)


@pytest.mark.parametrize(
    "text",
    [
        "1.5,2,-3\n4,5e-1,6\n",
        "\ufeffa scan\r\nfirst, second, third\r\n\r\n1.5 , 2 , \u22123\r\n4, 0.5, 6,\r\n,,\r\n",
        "sep=;\n1,5;2;-3\n4;0,5;6",
        "# a comment\n1,5\t2\t-3\r4\t0,5\t6\r",
        '"1,5","2","-3"\n"4","0,5","6"\n',
        ",0,1,2\n0,1.5,2,-3\n1,4,0.5,6\n",
        "  1.5   2  -3\n  4  0.5   6  # the last\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-be"])
def test_tables_as_people_save_them(sm, text, encoding):
    (sm.folder / "t.csv").write_bytes(text.encode(encoding))
    assert np.array_equal(sm.read("t.csv"), [[1.5, 2, -3], [4, 0.5, 6]])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,2,3\n4,5\n", "line 2 has 2 numbers"),
        ("1,2,3\n4,,6\n", "write NaN"),
        ("1,2,3\n4,five,6\n", "line 2: 'five'"),
        ("1,234\t5\n6\t7\n", "--decimal comma"),
        ("1.234,5;2\n3;4\n", "1.234,5"),
        ("only words\n", "no table of numbers"),
        ("angle\nabout 1\n2\n3\n", "line 2: 'about 1' is not a number"),
        ('angle\n""\n2\n3\n', "line 2: '\"\"' is not a number"),
        (",2,3\n4,5,6\n", "line 1: '' is not a number"),
        ("a,b\n#DIV/0!,2\n3,4\n", "line 2: '#DIV/0!'"),
        ("1\n#N/A\n3\n", "line 2: '#N/A'"),
        ("angle\nn/a\n2\n3\n", "line 2: 'n/a'"),
        ('1\n""\n3\n', "line 2: '' is not a number"),
    ],
)
def test_doubtful_tables_are_refused(sm, text, words):
    (sm.folder / "t.csv").write_text(text)
    assert words in sm.fails("sysmat", "convert", "t.csv", "t.npy")


def test_a_skipped_header_is_named(sm):
    (sm.folder / "t.csv").write_text('Scan 7\n""\nangle\n2\n3\n')
    assert np.array_equal(sm.read("t.csv"), [2, 3])
    assert "line 3, 'angle', is taken as a header, and 2 rows follow" in sm.last.stderr


def test_recipes_as_people_type_them(sm):
    expected = sm.matrix(geometry="parallel", image="6x5", pixel=0.5, bins=9, angles=[0, 4.5, 90])
    (sm.folder / "my scän").mkdir()
    (sm.folder / "my scän/angles.txt").write_text("angle\n0\n4,5\n90\n")
    (sm.folder / "my scän/list.txt").write_text("Angles of 2024\n0\n\n4.5\n90")
    head = "My scanner\r\n[scan]\r\n\tGEOMETRY =\tParallel ; a comment\r\n\r\n"
    head += 'Image: 6X5\r\npixel = 0,5\r\n--bins = "9"\r\n'
    for angles in ["0; 4,5; 90", "0, 4.5, 90 # degrees", "list.txt"]:
        (sm.folder / "my scän/r.ini").write_bytes(f"{head}angles = {angles}".encode("utf-16"))
        sm.run("sysmat-gen", "my scän/r.ini", output="A.smx")
        assert same(sm.unfold(), expected)
    sm.run("sysmat-gen", "my scän/r.ini", views=7, bins=4, output="A.smx")
    assert sm.json("info", "A.smx")["data_shape"] == [7, 4]
    options = {"angles": "my scän/angles.txt", "output": "B.smx"}
    assert "--decimal comma" in sm.fails("sysmat-gen", "my scän/r.ini", **options)
    sm.run("sysmat-gen", "my scän/r.ini", decimal="comma", **options)
    assert same(sm.unfold("B.smx"), expected)
    for line, words in [
        ("bin_widht = 2", "line 2: unknown option 'bin_widht'; did you mean --bin-width?"),
        ("output = x", "cannot hold"),
        ("bins = 3", "twice"),
    ]:
        (sm.folder / "r.ini").write_text(f"bins = 9\n{line}\n")
        assert words in sm.fails("sysmat-gen", "r.ini", status=2, output="C.smx")


def test_interfile_defaults_and_spellings(sm, array):
    array.astype(">u2").tofile(sm.folder / "the image.v")
    sizes = "".join(f"!Matrix_Size [{i + 1}] := {n}\r\n" for i, n in enumerate(array.shape[::-1]))
    header = "!INTERFILE :=\r\n; a comment\r\nNAME OF DATA FILE:=\tthe image.v\r\n" + sizes
    header += "number of bytes per pixel := 2\r\nimage scaling factor[1] := 0,5\r\n"
    (sm.folder / "a.hv").write_bytes(header.encode("utf-16"))
    assert np.array_equal(sm.read("a.hv"), array / 2)


def test_complex_nan_and_negative_weights_are_refused_by_name(sm, matrix):
    options = {"matrix": "m.npz", "data": sm.save("y.npy", np.ones(9)), "output": "x.npy"}
    for factor, words in [
        (1j, "complex"),
        (np.nan, "is NaN"),
        (1e300, "too large"),
        (-1, "negative weights"),
    ]:
        scipy.sparse.save_npz(sm.folder / "m.npz", matrix * factor)
        message = sm.fails("sysmat-solve", **options)
        assert "m.npz" in message
        assert words in message
    sm.run("sysmat-solve", algorithm="cgls", **options)
    assert "complex" in sm.fails(
        "sysmat", "convert", sm.save("c.npy", np.ones(3, complex)), "d.npy"
    )


def test_headers_that_claim_too_much_are_refused_at_once(sm, array):
    npy = (
        (sm.folder / sm.save("a.npy", array))
        .read_bytes()
        .replace(b"(5, 6, 7), }     ", b"(99999,99999,9),}")
    )
    nifti = bytearray(nibabel.Nifti1Image(array, np.eye(4)).to_bytes())
    nifti[42:48] = b"\xff\x7f" * 3
    files = {"a.npy": npy, "a.nii": nifti, "a.nii.gz": gzip.compress(nifti)}
    files["a.mtx"] = b"%%MatrixMarket matrix coordinate real general\n9 9 99999999999\n1 1 1\n"
    files["a.txt"] = b"# name: A\n# type: matrix\n# rows: 999999\n# columns: 999999\n 1\n"
    with h5py.File(sm.folder / "a.h5", "w") as file:
        file.create_dataset("d", (99999, 99999), "f4", chunks=(8, 8))
    for name, content in files.items():
        (sm.folder / name).write_bytes(content)
    for name in [*files, "a.h5"]:
        assert "cut short" in sm.fails("sysmat", "convert", name, "b.npy")
    (sm.folder / "a.mtx").write_text(
        "%%MatrixMarket matrix coordinate real general\n9 4294967297 0\n"
    )
    assert "limit is 2^31 - 1" in sm.fails("sysmat", "convert", "a.mtx", "b.npz")
    (sm.folder / "a.txt").write_text("# name: A\n# type: cell\n# rows: 1\n# columns: 1\n" * 99)
    assert "nests deeper" in sm.fails("sysmat", "info", "a.txt")


def test_names_from_files_stay_text(sm, array):
    name = '"<b>\x1b[2J\n$(touch x)\\'
    with h5py.File(sm.folder / "a.h5", "w") as file:
        file[name] = file["other"] = array
    assert sm.json("info", "a.h5")["contents"][0]["name"] == '"<b>?[2J?$(touch x)\\'
    assert "\x1b" not in sm.run("sysmat", "info", "a.h5").stdout
    assert "\x1b" not in sm.fails("sysmat", "convert", "a.h5", "b.npy")
