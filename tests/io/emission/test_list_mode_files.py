"""The scanners' own list-mode files."""

import numpy as np
import pytest
import scanners
from conftest import DATA
from list_mode_files import CRYSTALS, WRITERS, write_castor, write_petlink, write_safir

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
