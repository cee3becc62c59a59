"""Columns by name."""

import numpy as np
import pytest
from reference import PARALLEL, PET, deviation


def write_table(sm, columns, separator=",", mark=""):
    rows = zip(*columns.values(), strict=True)
    lines = [mark + separator.join(columns), *(separator.join(map(str, row)) for row in rows)]
    (sm.folder / "table.csv").write_text("\n".join(lines) + "\n")
    return "table.csv"


@pytest.mark.parametrize(("seed", "separator"), list(enumerate(",;\t ")))
def test_the_order_of_event_columns_does_not_matter(sm, seed, separator):
    rng = np.random.default_rng(seed)
    sm.gen(**PET)
    sm.phantom(matrix="A.smx")
    sm.run("sysmat", "simulate", "phantom.npy", matrix="A.smx", counts=500, output="e.npy")
    events = sm.load("e.npy").astype(float)
    names = ["x1_cm", "Y1 [cm]", "z1(cm)", "X2_cm", "y2_cm", "z2_cm"]
    columns = dict(zip(names, events.T / 10, strict=True))
    columns |= {"time_ms": np.arange(len(events)), "kind": ["prompt"] * len(events)}
    columns = {name: columns[name] for name in rng.permutation(list(columns))}
    expected = sm.solve(events=events)
    table = write_table(sm, columns, separator, "# " * (seed % 2))
    assert deviation(sm.solve(events=table), expected) < 1e-4
    assert "'kind'" in sm.last.stderr
    assert "'time_ms'" in sm.last.stderr


def test_a_header_that_lacks_a_column_is_refused(sm):
    sm.gen(**PET)
    table = write_table(sm, dict.fromkeys(["y1", "x1", "z1", "x2", "y2", "energy"], (1, 2)))
    assert "no column z2" in sm.fails("sysmat-solve", matrix="A.smx", events=table, output="x.npy")


def test_triplets_go_by_name(sm, matrix):
    entries = matrix.tocoo()
    table = write_table(sm, {"col": entries.col, "row": entries.row, "value": entries.data})
    assert (sm.unfold(table, matrix_shape="9x7") != matrix).nnz == 0


def test_angles_go_by_name_and_unit(sm):
    scan = {"geometry": "parallel", "image": 4, "bins": 6}
    columns = {"file": ["a b", "c", "d"], "n": [1, 2, 3], "angle_rad": np.radians([10, 50, 100])}
    expected = sm.matrix(**scan, angles=[10, 50, 100])
    assert abs(sm.matrix(**scan, angles=write_table(sm, columns)) - expected).max() < 1e-6
    assert sm.read("table.csv:n").tolist() == [1, 2, 3]
    assert sm.read("table.csv").shape == (3, 2)
    assert "'file'" in sm.last.stderr


def test_the_header_of_a_pandas_column_is_known_by_the_length(sm, rng):
    sm.gen(**PARALLEL)
    y = rng.uniform(size=700)
    assert np.array_equal(sm.solve(write_table(sm, {"0": y})), sm.solve(y))


def test_a_row_of_totals_is_not_a_view(sm):
    table = write_table(sm, {"file": ["a", "b", "Total"], "angle": [10, 50, 60]})
    scan = {"geometry": "parallel", "image": 4, "bins": 6}
    assert "line 4 is a row of totals" in sm.fails(
        "sysmat-gen", **scan, angles=table, output="A.smx"
    )
