"""How the library's messages read in Python, and what a matrix shows of itself."""

import logging
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from reference import FAN, PET


@pytest.mark.parametrize(
    ("said", "read"),
    [
        ("give --source-origin, or --range.", "give source_origin, or `range`."),
        ("--pad=no leaves them (--axes)", "pad=False leaves them (`axes`)"),
        ("use --algorithm sart or cgls", 'use algorithm="sart" or cgls'),
        ("--white air is 3; --white takes it", 'white="air" is 3; `white` takes it'),
        ("give --background 0.", "give background=0."),
        ("--image 4x5 --center -1.5e-3, or", 'image="4x5" center=-1.5e-3, or'),
        ("give --geometry parallel|fan", "give `geometry` parallel|fan"),
        ("with --matrix 1.smx", "with `matrix` 1.smx"),
        ("run `sysmat center --white 3`", "run `sysmat center --white 3`"),
        ("look at `sysmat center --sweep`", "compare slices about several axes"),
        (
            "a--white.npy, --white.npy, --dark/x, --none",
            "a--white.npy, --white.npy, --dark/x, --none",
        ),
        ("geometry: fan (flag)", "geometry: fan (keyword)"),
    ],
)
def test_flags_become_keywords(library, said, read):
    assert library._messages.in_keywords(said) == read


def test_errors_warnings_notes_and_help_name_keywords(library, caplog):
    with pytest.raises(ValueError, match="source_origin, source_detector"):
        library.reconstruct(np.ones((9, 9)), geometry="fan")
    with pytest.warns(library.SysmatWarning, match="tv_steps"):
        library.solve(library.generate(**FAN), np.ones(700), tv_steps=3)
    with caplog.at_level(logging.INFO, "sysmat"):
        library.flat_field(np.full((9, 40), 50.0) - 20 * (abs(np.arange(40) - 20) < 6), "air")
    assert 'white="air" is 50' in caplog.text
    assert "--" not in library.reconstruct.__doc__.split("----------------")[1]


def test_a_file_s_name_stays_as_it_is(library, tmp_path):
    path = tmp_path / "run --white 3 (flag)" / "my --dark scan.npy"
    path.parent.mkdir()
    with pytest.raises(FileNotFoundError, match=re.escape(str(path))):
        library.read(path)
    np.save(path, np.ones((9, 9)))
    with pytest.raises(ValueError, match=re.escape(str(path)) + ".*`geometry`"):
        library.reconstruct(path)


def test_a_matrix_shows_its_geometry_shapes_symmetries_and_size(library, tmp_path):
    matrix = library.generate(**FAN)
    start = "<sysmat.Matrix 700 x 576; geometry: fan, strip; image: 24 x 24; data: 20 x 35; "
    assert repr(matrix).startswith(start + "symmetries: 8-fold; size: about ")
    estimate = float(re.search(r"about ([\d.]+) thousand", repr(matrix))[1])
    assert 1000 * estimate == pytest.approx(matrix.nnz, rel=0.3)
    matrix.save(tmp_path / "A.smx")
    assert f"size: {matrix.nnz / 1000:.3g} thousand" in repr(library.load(tmp_path / "A.smx"))

    page = ElementTree.fromstring(matrix._repr_html_())
    table = {row[0].text: row[1].text for row in page.iter("tr")}
    assert (table["image"], table["symmetries"]) == ("24 x 24", "8-fold")
    assert "source_origin=40" in table["keywords"]
    assert matrix.draw()._repr_svg_() in matrix._repr_html_()
    assert "axial shifts" in library.generate(**PET)._repr_html_()

    for other, kind in ((library.from_scipy(np.eye(3)), "imported"), (2 * matrix.T, "made of")):
        assert kind in repr(other)
        assert kind in other._repr_html_()
        with pytest.raises(ValueError, match="no geometry to draw"):
            other.draw()
