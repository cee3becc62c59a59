"""Tables, recipes and Matrix Market files, as people save them."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from reference import same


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
