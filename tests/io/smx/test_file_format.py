"""docs/file-format.md is enough to write a reader, and stored files keep opening.

The files in golden/ were written by format version 1. They are never made again.
"""

import json
import struct

import numpy as np
import pytest
import scipy.sparse
import xxhash
import zstandard
from conftest import ROOT

GOLDEN = sorted((ROOT / "tests/golden").glob("*.smx"))


def unpack_frame(content, descriptor):
    offset, packed, plain, checksum = struct.unpack("<4Q", descriptor)
    assert xxhash.xxh3_64_intdigest(content[offset : offset + packed]) == checksum
    return zstandard.decompress(content[offset : offset + packed], plain)


class Planes:
    def __init__(self, plain):
        self.rest = np.frombuffer(plain, np.uint8)

    def take(self, count, kind="<i4", stride=0):
        size = np.dtype(kind).itemsize * count
        planes, self.rest = self.rest[:size], self.rest[size:]
        words = planes.reshape(np.dtype(kind).itemsize, count).T.copy().view(kind).ravel()
        return words.reshape(-1, stride).cumsum(axis=0, dtype=kind).ravel() if stride else words


def read_block(content, entry, facts):
    rows, entries = struct.unpack_from("<2Q", entry)
    by_columns = facts["layout"] == "csc"
    plain = unpack_frame(content, entry[48:80] if by_columns else entry[16:48])
    weight_bytes = 4 * entries if facts["precision"] == 32 else 4 * rows + 2 * entries
    lists = (len(plain) - 4 * entries - weight_bytes) // 8 if by_columns else rows
    planes = Planes(plain)
    ends = planes.take(lists, stride=1)
    outer = np.repeat(
        planes.take(lists, stride=1) if by_columns else np.arange(rows), np.diff(ends, prepend=0)
    )
    inner = planes.take(entries, stride=1)
    row, column = (inner, outer) if by_columns else (outer, inner)
    if facts["precision"] == 32:
        return rows, row, column, planes.take(entries, "<f4")
    return rows, row, column, planes.take(rows, "<f4")[row] * planes.take(entries, "<i2")


def read_smx(path):
    content = path.read_bytes()
    assert content[:16] == b"\x89SMX\r\n\x1a\n" + struct.pack("<Q", 1)
    assert xxhash.xxh3_64_intdigest(content[:120]) == struct.unpack_from("<Q", content, 120)[0]
    description, table, index = (unpack_frame(content, content[i : i + 32]) for i in (24, 56, 88))
    facts, planes = json.loads(description), Planes(table)
    nx, ny, nz, count = facts["nx"], facts["ny"], facts["nz"], facts["stored_rows"]
    lanes = [(m, e) for m in range(facts["mirrors"]) for e in range(8) if facts["group"] >> e & 1]
    targets = planes.take(count * len(lanes), stride=len(lanes)).reshape(count, -1)
    shifts, steps = (
        planes.take(count) if facts["shift_planes"] else np.ones(count, int) for _ in "12"
    )
    shape = (facts["views"] * facts["detector_rows"] * facts["bins"], nx * ny * nz)
    whole, first = scipy.sparse.csr_matrix(shape), 0
    for at in range(0, len(index), 80):
        rows, row, column, weights = read_block(content, index[at : at + 80], facts)
        row, first = row + first, first + rows
        for lane, (mirror, element) in enumerate(lanes):
            x, y = column % nx, column // nx % ny
            x, y = (y, x) if element & 4 else (x, y)
            x, y = nx - 1 - x if element & 1 else x, ny - 1 - y if element & 2 else y
            for shift in range(shifts.max()):
                z = column // (nx * ny) + shift * facts["shift_planes"] - facts["padding"]
                kept = (targets[row, lane] >= 0) & (shift < shifts[row]) & (z >= 0) & (z < nz)
                to_row = targets[row, lane] + (-shift if mirror else shift) * steps[row]
                to_column = ((nz - 1 - z if mirror else z) * ny + y) * nx + x
                whole += scipy.sparse.csr_matrix(
                    (weights[kept], (to_row[kept], to_column[kept])), shape
                )
    assert whole.nnz == facts["nonzeros"]
    return whole.multiply(1 / whole.sum(axis=0)) if facts["normalize_columns"] else whole


def test_there_is_a_golden_file_of_each_layout_and_precision():
    kinds = {tuple(path.stem.split("-")[-2:]) for path in GOLDEN}
    assert kinds == {(layout, bits) for layout in ("csr", "csc", "both") for bits in ("32", "16")}


@pytest.mark.parametrize("path", GOLDEN, ids=lambda path: path.stem)
def test_golden_files_open_as_the_specification_says(sm, path):
    expected = read_smx(path)
    assert abs(sm.unfold(path) - expected).max() <= 1e-7 * expected.max()
    assert sm.json("check", path)["passed"]
