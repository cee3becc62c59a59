"""A scan step by step in Python, and what a reconstruction says that it decided."""

import copy
import pickle
import warnings

import numpy as np
import pytest
import random_scans
import tilted_scans
from random_scans import LONG, Ellipsoid, Setup
from reference import FAN, PET, deviation, disc_sinogram

ANGLES, CENTER = np.arange(90) * 4.0, 33.3
PARTS = [Ellipsoid((3, -2, 0), (22, 17, LONG), turn=1.2), Ellipsoid((10, 7, 1), (5, 5, 5))]
LINES = (0.03 * Setup("parallel", ANGLES, 64, 4, CENTER, parts=PARTS).integrals()).astype("f4")
RAW = {"white": 2e4, "dark": 100}


@pytest.fixture
def counts(rng):
    return rng.poisson(19900 * np.exp(-LINES)) + 100


def compare_routes(library, flags):
    flags = {name.replace("-", "_"): value for name, value in flags.items()}
    flags.pop("save_recipe", None)
    method = {"algorithm": flags.pop("algorithm", None)}
    if method["algorithm"] == "pwls":  # it weighs by the counts, which line integrals have not
        method["weights"] = 1
    if method["algorithm"] in ("sart", "pwls") or "helix" in flags or "vectors" in flags:
        method["iterations"] = 1
    data = flags.pop("data")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        direct = library.reconstruct(data, **flags, **method)
        stepwise = library.reconstruct(library.prepare(data, **flags), **method)
    assert stepwise.shape == direct.shape
    assert deviation(stepwise, direct) < 1e-5


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 8))]
)
def test_prepared_scans_of_every_kind_give_the_same_image(library, tmp_path, monkeypatch, seed):
    monkeypatch.chdir(tmp_path)
    compare_routes(library, random_scans.write_case(seed, tmp_path).flags)


@pytest.mark.parametrize("family", tilted_scans.FAMILIES)
def test_so_do_tilted_ones(library, tmp_path, monkeypatch, family):
    monkeypatch.chdir(tmp_path)
    compare_routes(library, tilted_scans.FAMILIES[family](1, tmp_path).flags | {"downsample": 2})


@pytest.mark.parametrize(
    "flags",
    [
        {"destripe": True, "beam_hardening": (0.1, 0.02), "drift": True},
        {"downsample": 2, "take_bins": np.s_[3:-1], "take_views": np.s_[::-2]},
        {"paganin": 4, "bin_width": 0.5, "slices": np.s_[-3:]},
        {"take_bins": np.s_[18:50], "slices": 1},
        {"take_bins": np.s_[18:50], "pad": True},
        {"reversed": "both", "first_angle": 20, "pixel": 2, "image": 20},
        {"detector_roll": 1, "center": 33},
        {"views_per_volume": 45, "slices": 1},
    ],
    ids=lambda flags: " ".join(flags),
)
def test_so_does_every_step(library, counts, flags):
    compare_routes(library, {"data": counts, "angles": ANGLES} | RAW | flags)


def test_so_does_a_time_series_that_starts_again(library, counts):
    series = np.stack([counts, counts[:, ::-1]])
    assert library.prepare(series, range=360, **RAW).shape == series.shape
    compare_routes(library, {"data": series, "range": 360, "downsample": 2} | RAW)


def test_prepare_gives_line_integrals(library, counts):
    exact = 100 + 19900 * np.exp(-LINES)
    assert deviation(library.prepare(exact, angles=ANGLES, mend=False, **RAW), LINES) < 1e-5
    assert library.prepare(counts[:, 0], range=360, **RAW).shape == (90, 64)
    cut = {"range": 360, "take_bins": np.s_[18:50], **RAW}
    assert library.prepare(counts, **cut).shape == (90, 4, 32)
    assert library.prepare(counts, pad=True, **cut).shape == (90, 4, 64)
    with pytest.warns(library.SysmatWarning, match="stripe_width"):
        library.prepare(counts, range=360, stripe_width=5, **RAW)


def test_data_are_prepared_for_a_matrix_or_a_scanner(library, counts, tmp_path):
    library.generate(geometry="parallel", image=64, angles=ANGLES, bins=64).save(tmp_path / "A.smx")
    for data in (counts, counts[:, 0]):
        lines = library.prepare(data, matrix=tmp_path / "A.smx", **RAW)
        assert deviation(lines, -np.log((data - 100) / 19900)) < 1e-5
    shape = library.generate(**PET).data_shape
    prompts = np.arange(np.prod(shape)).reshape(shape)
    assert np.array_equal(library.prepare(prompts, **PET), prompts)


def test_prepared_data_keep_their_geometry_only_while_it_fits(library, counts):
    prepared = library.prepare(counts, angles=ANGLES, **RAW)
    volume = library.reconstruct(prepared)
    same = [prepared.copy(), copy.deepcopy(prepared), pickle.loads(pickle.dumps(prepared))]
    for other in [*same, prepared.astype(float), 2 * prepared / 2, np.clip(prepared, -9, 9)]:
        assert deviation(library.reconstruct(other), volume) < 1e-6
    assert deviation(library.reconstruct(prepared[:, 2]), volume[2]) < 1e-5
    with pytest.raises(ValueError, match="line integrals already"):
        library.reconstruct(prepared, **RAW)
    assert type(prepared.mean()) is np.float32
    for moved in (prepared[::-1], prepared[..., ::-1], np.roll(prepared, 3, 2), prepared[::2]):
        with pytest.raises(ValueError, match="cut or moved"):
            library.reconstruct(moved)
    with pytest.warns(library.SysmatWarning):  # an axis that was found with the wrong angles
        hasty = library.prepare(counts, range=250, **RAW)
    assert library.reconstruct(hasty, range=360, full_output=True)[1].center == pytest.approx(
        CENTER, abs=0.1
    )


@pytest.mark.parametrize(
    "flags",
    [{}, {"downsample": 2, "take_bins": np.s_[4:]}, {"slices": 2, "take_bins": np.s_[4:]}],
    ids=str,
)
def test_the_axis_is_found_in_the_bins_of_the_data(library, counts, flags):
    found = library.find_center(counts, angles=ANGLES, **RAW, **flags)
    assert found == pytest.approx(CENTER, abs=0.15)


def test_the_axis_of_a_fan_and_of_prepared_data_but_not_of_noise(library, counts, rng):
    fan = disc_sinogram(ANGLES, 64, 29.6, (4, -3, 9), 1.6, (60, 100, False))
    lengths = {"geometry": "fan", "source_detector": 100, "bin_width": 1.6}
    assert library.find_center(fan, **lengths) == pytest.approx(29.6, abs=0.15)
    prepared = library.prepare(counts, range=360, center=20 + 13, downsample=2, image=9, **RAW)
    assert library.find_center(prepared) == pytest.approx((CENTER - 0.5) / 2, abs=0.1)
    with pytest.raises(ValueError, match="cannot tell where the axis is"):
        library.find_center(rng.normal(size=(90, 64)))


def test_the_corrections_one_by_one_are_those_of_a_solve(library, counts, rng):
    counts = counts * rng.uniform(0.97, 1.03, 64) * np.linspace(1, 0.9, 90)[:, None, None]
    counts[20, 1, 30] = 60000
    lines = library.drift(library.flat_field(counts, **RAW))
    lines = library.paganin(library.mend(lines), 3)
    lines = library.beam_hardening(library.destripe(lines, center=CENTER, range=360), 0.1)
    at_once = {"drift": True, "paganin": 3, "destripe": True, "beam_hardening": 0.1}
    together = library.prepare(counts, range=360, center=CENTER, background=0, **RAW, **at_once)
    assert deviation(lines, together) < 5e-3
    assert deviation(library.reconstruct(lines), library.reconstruct(together)) < 2e-2


def test_each_correction_against_its_closed_form(library, counts, rng):
    flats, darks = rng.normal(2e4, 50, (5, 4, 64)), rng.normal(100, 2, (3, 4, 64))
    expected = -np.log((counts - darks.mean(0)) / (flats.mean(0) - darks.mean(0)))
    lines = library.flat_field(counts, flats, darks)
    assert deviation(lines, expected) < 1e-5
    hardened = library.beam_hardening(LINES, (0.2, 0.05))
    assert deviation(hardened, LINES + 0.2 * LINES**2 + 0.05 * LINES**3) < 1e-6
    means = LINES.reshape(90, 2, 2, 32, 2).mean((2, 4))
    assert deviation(library.downsample(LINES, 2), means) < 1e-6
    assert abs(library.drift(LINES + rng.uniform(0, 0.1, (90, 1, 1))) - LINES).max() < 1e-3

    padded = library.pad(LINES[..., 20:44])
    assert np.array_equal(padded[..., 12:36], LINES[..., 20:44])
    assert (np.diff(padded[..., :13]) > 0).all()
    assert (padded[..., 0] < 0.2 * padded[..., 12]).all()

    wave = np.broadcast_to(np.cos(2 * np.pi * (np.arange(64) + 0.5) / 8), (3, 4, 64))
    for lengths, frequency in (({}, 1 / 8), ({"bin_width": 2, "center": 31.5}, 1 / 16)):
        smooth = np.exp(-library.paganin(-np.log(0.5 + 0.1 * wave), 64, **lengths))
        assert abs(smooth - 0.5 - 0.1 * wave / (1 + 64 * frequency**2))[..., 16:48].max() < 1e-3

    stripes = np.zeros(64)
    stripes[[18, 41]] = 0.1, -0.08
    assert abs((library.destripe(lines + stripes) - lines).mean(0)).max() < 0.03

    spoiled = lines.copy()
    spoiled[20, 1, 30], spoiled[50, 2, 12] = -1, np.nan
    mended = library.mend(spoiled)
    assert abs(mended - lines).max() < 0.1
    assert np.count_nonzero(mended != lines) < 10
    with pytest.raises(ValueError, match="give `white`"):
        library.mend(counts)


def test_bins_with_no_counts_are_told_of(library, counts):
    for levels in ((0,), (-5,), (100, 2e4)):
        for geometry in ({}, {"range": 360, "center": CENTER}):
            with pytest.raises(ValueError, match="every bin"):
                library.flat_field(counts, *levels, **geometry)
    counts[5, 1, 30] = 0
    with pytest.warns(library.SysmatWarning, match="1 of 23040 bins"):
        lines = library.flat_field(counts, **RAW)
    assert library.mend(lines)[5, 1, 30] == pytest.approx(LINES[5, 1, 30], abs=0.1)


def test_a_step_runs_no_other_and_names_its_own_arguments(library):
    for step, other in ((library.mend, {"destripe": True}), (library.drift, {"downsample": 2})):
        with pytest.raises(TypeError, match="step of its own"):
            step(LINES, **other)
    with pytest.raises(ValueError, match=r"bin_width.*the alpha of"):
        library.paganin(LINES, delta_beta=100, energy=20, range=360)


def test_a_correction_of_prepared_data_moves_their_geometry(library, counts):
    prepared = library.prepare(counts, angles=ANGLES, bin_width=0.5, **RAW)
    image, decided = library.reconstruct(library.downsample(prepared, 2), full_output=True)
    assert decided.voxel_size == (1, 1, 1)
    direct = library.reconstruct(counts, angles=ANGLES, bin_width=0.5, downsample=2, **RAW)
    assert deviation(image, direct) < 0.05


def test_a_reconstruction_says_what_it_decided(library, counts, tmp_path):
    counts = counts - 100
    counts[7] = 0
    scan = {"angles": ANGLES, "bin_width": 0.25, "algorithm": "sart", "subsets": "auto"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        image, decided = library.reconstruct(counts, iterations=2, full_output=True, **scan)
        assert np.array_equal(image, library.reconstruct(counts, iterations=2, **scan))
        nothing, again = library.reconstruct(
            counts, iterations=2, output=tmp_path / "x.npy", full_output=True, **scan
        )
    assert nothing is None
    assert np.array_equal(np.load(tmp_path / "x.npy"), image)
    assert again.center == decided.center == pytest.approx(CENTER, abs=0.1)
    assert (decided.grid, decided.voxel_size, decided.unit) == (image.shape, (0.25,) * 3, "mm")
    assert (decided.algorithm, decided.iterations) == ("sart", 2)
    assert decided.subsets > 1
    assert decided.corrections["white"] == pytest.approx(19900, rel=0.01)
    assert decided.corrections["blank_views"] == [7]
    assert any(note.startswith("axis: at bin 33.") for note in decided.notes)
    assert library.generate(**decided.geometry).data_shape == (90, 64)

    matrix = library.generate(**FAN, pixel=(1, 1.2))
    _, decided = library.solve(matrix, np.ones(700), iterations=3, full_output=True)
    assert (decided.center, decided.voxel_size, decided.algorithm) == (None, (1.2, 1), "mlem")


def test_python_s_slices(library):
    def image(data, **flags):
        return library.reconstruct(data, **{"angles": ANGLES, "center": CENTER} | flags)

    whole = image(LINES)
    for part in (
        np.s_[1:3],
        np.s_[:-1],
        np.s_[-2:],
        np.s_[:],
        range(1, 4),
        -1,
        np.int64(2),
        np.s_[2:99],
        np.s_[-9:2],
    ):
        assert deviation(image(LINES, slices=part), whole[part]) < 1e-5
        assert image(LINES, slices=part).shape == whole[part].shape
    half = image(LINES[::2], angles=ANGLES[::2])
    for part in (np.s_[::2], range(0, 90, 2), (0, None, 2)):
        assert np.array_equal(image(LINES, take_views=part), half)
    for wrong, reason in (
        (np.s_[::2], "no step"),
        (np.s_[2:2], "keeps none"),
        (np.s_[4:], "keeps none"),
        (4, "not within"),
        (-5, "not within"),
        ([0, 2], "takes a slice"),
    ):
        with pytest.raises(library.SysmatError, match=f"slices.*{reason}"):
            image(LINES, slices=wrong)


def test_radians_are_said_or_warned_of(library):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        said = library.reconstruct(LINES, angles=np.radians(ANGLES), angle_unit="rad")
        assert deviation(said, library.reconstruct(LINES, angles=ANGLES)) < 1e-5
        for degrees in (np.linspace(0, 360, 721), np.arange(7) * 180 / 7):
            library.generate(geometry="parallel", image=4, bins=5, angles=degrees)
    with pytest.warns(library.SysmatWarning, match="`range` .*always in degrees"):
        library.generate(geometry="parallel", image=4, bins=5, views=20, range=np.pi)
    for count, end in ((90, np.pi), (6, np.pi), (300, 6 * np.pi)):
        with pytest.warns(library.SysmatWarning, match="radians.*angle_unit"):
            library.generate(
                geometry="parallel", image=4, bins=5, angles=np.arange(count) * end / count
            )
