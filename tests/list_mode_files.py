"""Writes events between the crystals of one cylinder in each scanner's own format."""

import json

import numpy as np
import scanners

CRYSTALS = scanners.cylinder()
PETLINK = """!INTERFILE:=
name of data file:=e.l
number of rings:=6
distance between rings (cm):=0.3
gantry crystal radius (cm):=2.5
%LM event and tag words format (bits):=32
%axial compression:=1
%maximum ring difference:=5
%number of projections:=31
%number of views:=24
"""


def tagged(events, tag):
    """A tag before each event but the first, a millisecond apart."""
    return np.stack([tag + np.arange(len(events), dtype=events.dtype), events], 1).ravel()[1:]


def write_petlink(folder, ids, is_delayed=0):
    differences = [0] + [sign * far for far in range(1, 6) for sign in (-1, 1)]
    rings = [(a + max(-g, 0), a + max(g, 0)) for g in differences for a in range(6 - abs(g))]
    sinogram, view, j = np.indices((36, 24, 31)).reshape(3, -1) - [[0], [0], [15]]
    first = np.array(rings)[sinogram, 0] * 48 + (view + j // 2) % 48
    second = np.array(rings)[sinogram, 1] * 48 + (view - (j + 1) // 2 + 24) % 48
    address = np.full((288, 288), -1)
    address[first, second] = address[second, first] = np.arange(len(j))
    words = address[ids[:, 0], ids[:, 1]]
    tagged((words | (1 - is_delayed) << 30)[words >= 0].astype("u4"), 1 << 31).tofile(
        folder / "e.l"
    )
    (folder / "e.l.hdr").write_text(PETLINK)
    return {"events": "e.l.hdr"}


def write_safir(folder, ids, is_delayed=0):
    ring, detector = np.divmod(ids, 48)
    words = ring @ [1, 1 << 8] + detector @ [1 << 16, 1 << 32] + (is_delayed << 62)
    records = tagged(words.astype("u8"), np.uint64(1 << 63))
    (folder / "e.safir").write_bytes(b"SAFIR CListModeData".ljust(32, b"\0") + records.tobytes())
    rows = np.c_[(*np.divmod(np.arange(288), 48), CRYSTALS * [1, -1, 1])]
    np.savetxt(folder / "map.txt", rows[::-1], "%.9g", "\t", header="ring\tdetector\tx\ty\tz")
    return {"events": "e.safir", "crystals": "map.txt"}


def write_yrt(folder, ids):
    np.c_[np.arange(len(ids)), ids].astype("u4").tofile(folder / "e.lmDat")
    np.c_[CRYSTALS, CRYSTALS / 25].astype("f4").tofile(folder / "s.lut")
    facts = {"detCoord": "s.lut", "detsPerRing": 48, "numRings": 6, "numDOI": 1, "minAngDiff": 4}
    (folder / "s.json").write_text(json.dumps(facts))
    return {"events": "e.lmDat", "crystals": "s.json"}


def write_castor(folder, ids, flight=None):
    fields = [np.arange(len(ids)), *([] if flight is None else [flight.astype("f4").view("u4")])]
    np.c_[(*fields, ids)].astype("u4").tofile(folder / "e.cdf")
    header = f"Scanner name: RING\nData filename: e.cdf\nNumber of events: {len(ids)}\n"
    header += "Data mode: list-mode\nData type: PET\nStart time (s): 0\nDuration (s): 10\n"
    header += "" if flight is None else "TOF information flag: 1\nTOF resolution (ps): 20\n"
    (folder / "e.cdh").write_text(header)
    (folder / "RING.geom").write_text(
        "number of elements: 288\nscanner radius: 20 # to the face\nnumber of rsectors: 48\n"
        "number of crystals axial: 3\nnumber of modules axial: 2\ncrystals size depth: 10\n"
        "crystals size trans: 3\ncrystals size axial: 2.5\ncrystal gap axial: 0.5\n"
        "module gap axial: 0.5\n"
    )
    return {"events": "e.cdh"}


def write_table(folder, ids):
    rows = np.c_[np.arange(len(ids)), ids]
    np.savetxt(folder / "e.csv", rows, "%d", ",", header="time [ms],crystal1,crystal2", comments="")
    return {"events": "e.csv", "crystals": CRYSTALS}


WRITERS = [write_petlink, write_safir, write_yrt, write_castor, write_table]
