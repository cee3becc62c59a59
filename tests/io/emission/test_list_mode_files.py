"""The scanners' own list-mode files."""

import json

import numpy as np
import pytest
import scanners
from conftest import DATA
from list_mode_files import CRYSTALS, WRITERS, write_castor, write_petlink, write_safir, write_yrt

SAMPLES = DATA.parent / "samples/emission"
needs_samples = pytest.mark.skipif(not SAMPLES.exists(), reason="no emission samples")
POINT = np.array([6.0, -3.0, 1.5])
GRID = {"image": "15x15x11", "pixel": 1.5, "iterations": 4, "algorithm": "mlem", "matrix": None}


@pytest.mark.parametrize("write", WRITERS)
def test_a_point_lands_in_its_place_and_a_frame_keeps_its_own(sm, write):
    first, second = (scanners.through_point(CRYSTALS, point)[0] for point in (POINT, -POINT))
    given = write(sm.folder, np.r_[first, second])
    for frame, point in ((f"0:{len(first) / 1000}", POINT), (f"{len(first) / 1000}:9", -POINT)):
        image = sm.solve(frame=frame, **given, **GRID)
        assert np.allclose(scanners.centroid(image, 1.5), point, atol=0.4)
        assert "warning" not in sm.last.stderr
    sm.gen(crystals=sm.save("c.npy", CRYSTALS), rings=6, detectors=48, image="9x9x9", pixel=3)
    sm.run("sysmat", "bin", given["events"], matrix="A.smx", frame="0.003:0.029", output="y.npy")
    assert sm.load("y.npy").sum() == 26


def test_castor_s_time_of_flight_points_to_the_second_crystal(sm):
    ids, flight = scanners.through_point(CRYSTALS, POINT)
    image = sm.solve(**write_castor(sm.folder, ids[:1], flight[:1] / 0.149896), **GRID)
    assert np.linalg.norm(scanners.centroid(image, 1.5) - POINT) < 2


@pytest.mark.parametrize("write", [write_petlink, write_safir])
@pytest.mark.heavy
def test_delayeds_take_the_randoms_out(sm, write):
    random, ids = np.random.default_rng(0), scanners.pairs(CRYSTALS)
    singles = 1.2 + 0.4 * CRYSTALS[:, 0] / 25
    randoms = singles[ids].prod(1)
    prompts = random.poisson(0.3 * scanners.rod_chords(CRYSTALS[ids], 9, 8.25) + randoms)
    events = np.r_[ids.repeat(prompts, 0), ids.repeat(random.poisson(randoms), 0)]
    given = write(sm.folder, events, (np.arange(len(events)) >= prompts.sum()).astype(int))
    grid = GRID | {"image": "9x9x11", "pixel": "3x3x1.5", "iterations": 12}
    assert sm.solve(**given, **grid)[2:-2, 3:6, 3:6].mean() == pytest.approx(0.3, rel=0.05)
    assert sm.solve(**given, **grid, randoms="none").sum() > 1.3 * sm.solve(**given, **grid).sum()
    sm.gen(geometry="pet", rings=6, detectors=48, ring_radius=25, ring_pitch=3, bins=31)
    outputs = {"output": "y.npy", "save_delayeds": "d.npy", "save_randoms": "r.npy"}
    sm.run("sysmat", "bin", given["events"], matrix="A.smx", **outputs)
    raw, smooth = sm.load("d.npy"), sm.load("r.npy")
    assert smooth.sum() == pytest.approx(raw.sum(), rel=1e-3)
    assert smooth.std() < 0.5 * raw.std()


@pytest.mark.parametrize("write", WRITERS[:4])
def test_a_cut_file_names_the_record(sm, write):
    given = write(sm.folder, scanners.through_point(CRYSTALS, POINT)[0][:5])
    (path,) = (p for p in sm.folder.glob("e.*") if p.suffix not in (".hdr", ".cdh"))
    path.write_bytes(path.read_bytes()[:-1])
    assert "ends inside record" in sm.fails("sysmat-solve", **given, **GRID, output="x.npy")


@pytest.mark.parametrize("write", WRITERS[1:])
def test_a_crystal_out_of_range_names_the_record(sm, write):
    given = write(sm.folder, np.array([[288, 24], [0, 24]]))
    given = {name: sm.save("c.npy", value) for name, value in given.items()}
    assert "record 0 (from 0)" in sm.fails("sysmat-solve", **given, **GRID, output="x.npy")


def test_broken_json_is_named_as_that(sm):
    (sm.folder / "s.json").write_text('{"detCoord": "s.lut" "numRings": 6}')
    assert "not valid JSON at byte 22" in sm.fails("sysmat-gen", crystals="s.json", output="A.smx")


@needs_samples
def test_the_mmr_sample_gives_its_check_values(sm):
    header = SAMPLES / "mmr-listmode/PET_ACQ_small.l.hdr.STIR"
    (sm.folder / "A.ini").write_text(f"template = {header}\nspan = 1\nmax-ring-difference = 1\n")
    for frame, counts in (
        ("0:0.3", "107206 prompts and 17318"),
        ("0.3:0.6", "107233 prompts and 17268"),
        (None, "218881 prompts and 35320"),
    ):
        assert (
            counts
            in sm.run("sysmat", "bin", header, matrix="A.ini", frame=frame, output="y.npy").stderr
        )
    y = sm.load("y.npy")
    assert [part.sum() for part in np.split(y, [63, 127])] == [2625, 2740, 2654]
    words = np.fromfile(header.with_name("small_listmode_file.l"), "u4")
    address = words[words >> 30 == 1] & 0x3FFFFFFF
    assert np.array_equal(np.flatnonzero(y[63:127]), np.unique(address[address < 64 * 252 * 344]))


@needs_samples
def test_the_safir_sample_is_a_point_at_the_centre(sm):
    files = {"events": "coincidencesLM.clm.safir", "template": "muppet.hs"}
    files = {name: SAMPLES / "safir-generic" / file for name, file in files.items()}
    image = sm.solve(**files, **GRID)
    assert "1408 prompts and 0 delayeds" in sm.last.stderr
    assert np.allclose(scanners.centroid(image, 1.5), 0, atol=0.3)


@needs_samples
def test_stir_s_blocks_lie_where_its_formula_puts_them(sm):
    sm.gen(template=SAMPLES / "headers/NeuroLF-15mm.hs", image="1x1x1", pixel=1)
    crystals = np.array(sm.json("info", "A.smx")["recipe"]["crystals"].split(","), float)
    wanted = [
        [-0.308, -153.093, -79.996],
        [-108.470, -108.035, -79.996],
        [12.454, -152.586, 79.996],
    ]
    assert np.allclose(crystals.reshape(-1, 4)[[0, 32, -1], :3], wanted, atol=1e-3)


def crystals_of(sm, source):
    sm.gen(crystals=source, image="1x1x1", pixel=1)
    return np.array(sm.json("info", "A.smx")["recipe"]["crystals"].split(","), float).reshape(-1, 4)


def save_table(sm, header, columns, separator=","):
    np.savetxt(sm.folder / "c.txt", columns, "%.9g", separator, header=header, comments="")
    return "c.txt"


@pytest.mark.parametrize(
    "header",
    ["#ring det x y z", "# Ring Detector x y z", "#ring #detector x y z", "ring det x y z"],
)
def test_a_crystal_map_goes_by_its_names(sm, rng, header):
    rows = np.c_[(*np.divmod(np.arange(288), 48), CRYSTALS * [1, -1, 1])]
    found = crystals_of(sm, save_table(sm, header, rng.permutation(rows), " "))
    assert np.allclose(found[:, :3], CRYSTALS, atol=1e-5)


@pytest.mark.parametrize("name", ["id", "crystal", "Crystal_ID", "index", "det"])
def test_a_table_s_ids_number_its_crystals(sm, rng, name):
    rows = rng.permutation(np.c_[CRYSTALS[:, 2], np.arange(288), CRYSTALS[:, :2]])
    found = crystals_of(sm, save_table(sm, f"z,{name},x,y", rows))
    assert np.allclose(found, np.c_[CRYSTALS, np.ones(288)], atol=1e-5)
    assert "warning" not in sm.last.stderr
    sm.gen(crystals=save_table(sm, f"z,{name},x,y", rows + np.array([0, 1, 0, 0])), image="1x1x1")
    assert "ids begin at 1" in sm.last.stderr
    rows[5, 1] = rows[6, 1]
    save_table(sm, f"z,{name},x,y", rows)
    assert "column of ids" in sm.fails("sysmat-gen", crystals="c.txt", output="B.smx")


@pytest.mark.parametrize(
    "header", ["time, crystal1", "crystal1,time", "crystal2,energy", "energy,crystal_1", "time,a"]
)
def test_two_columns_are_not_two_crystals_if_their_names_say_otherwise(sm, header):
    events = save_table(sm, header, np.array([[0, 24], [1, 25]]))
    given = {"events": events, "crystals": sm.save("c.npy", CRYSTALS), "output": "x.npy"}
    assert "has no column" in sm.fails("sysmat-solve", **given, **GRID)


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize("mode", ["LIST", "listmode", "0"])
def test_castor_s_files_are_read_as_it_reads_them(sm, mode):
    given = write_castor(sm.folder, scanners.through_point(CRYSTALS, POINT)[0])
    wanted = sm.solve(**given, **GRID)
    edit(sm.folder / "e.cdh", "list-mode", mode)
    edit(sm.folder / "e.cdh", "(s): 0", "(s): 0.0.")
    more = "number of layers: 1\nrsectors nbZShift:1\nrsectors ZShift:0\n"
    edit(sm.folder / "RING.geom", "size axial: 2.5\n", "size axial: 2.5.\n" + more)
    (sm.folder / "e.cdf").rename(sm.folder / "e.CDF")
    (sm.folder / "RING.geom").rename(sm.folder / "RING.GEOM")
    assert np.array_equal(sm.solve(**given, **GRID), wanted)
    assert "warning" not in sm.last.stderr


@pytest.mark.parametrize(
    ("old", "new"), [("radius: 20", "radius: -1"), ("depth: 10", "depth: 0"), ("2.5", "2.5.1")]
)
def test_an_impossible_castor_scanner_is_refused_by_its_key(sm, old, new):
    write_castor(sm.folder, np.array([[0, 24]]))
    edit(sm.folder / "RING.geom", old, new)
    assert "its '" in sm.fails("sysmat-gen", crystals="RING.geom", output="A.smx")


def test_yrt_s_keys_in_snake_case_and_its_scanner_without_a_table(sm):
    write_yrt(sm.folder, np.array([[0, 24]]))
    wanted = crystals_of(sm, "s.json")
    edit(sm.folder / "s.json", "detsPerRing", "dets_per_ring")
    edit(sm.folder / "s.json", "numRings", "num_rings")
    (sm.folder / "s.lut").rename(sm.folder / "s.LUT")
    assert np.array_equal(crystals_of(sm, "s.json"), wanted)
    facts = {"dets_per_ring": 16, "num_rings": 2, "num_doi": 2, "dets_per_block": 4, "axialFOV": 8}
    facts |= {"scannerRadius": 20, "crystalDepth": 6, "crystalSize_trans": 3}
    (sm.folder / "s.json").write_text(json.dumps(facts))
    found = crystals_of(sm, "s.json")[[0, 4, 63], :3]
    assert np.allclose(found, [[23, -4.5, -2], [4.5, 23, -2], [4.5, -29, 2]])
