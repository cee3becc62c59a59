"""fdk on a helix, against the chords of balls."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from mpi import launch, needs_mpi
from random_scans import Ellipsoid
from scipy.ndimage import uniform_filter

BALLS = [
    Ellipsoid((1.5, -1, 0), (17, 17, 17), 1),
    Ellipsoid((8, 3, 6), (5, 5, 5), 1),
    Ellipsoid((-6, -5, -7), (5.5, 5.5, 5.5), -0.5),
    Ellipsoid((-11, 9, 19), (5, 5, 5), 1.5),
]


@dataclass
class Helix:
    """Lengths are in bins at the axis. The detector is twice as far from the source."""

    pitch: float = 14
    views_in_turn: float = 121.3
    sense: int = 1
    turns: float = 5
    bins: int = 48
    rows: int = 16
    center: float = 23.5
    center_row: float = 7.5
    source: float = 90
    first: float = 20
    is_curved: bool = False

    @property
    def angles(self):
        views = np.arange(int(self.turns * self.views_in_turn))
        return self.first + self.sense * 360 * views / self.views_in_turn

    def flags(self, **more):
        flags = {"geometry": "cone", "helix": self.pitch, "angles": self.angles}
        flags |= {"source_origin": self.source, "source_detector": 2 * self.source}
        flags |= {"bin_width": 2, "center": self.center, "center_row": self.center_row}
        flags |= {"image": "44x44x52", "pixel": 1}
        if self.is_curved:
            flags |= {"detector": "curved", "model": "footprint"}
        return flags | more

    def data(self, parts=BALLS):
        """A pixel is the mean of three rays, which are spread over its width and its height."""
        places = [(-1 / 3, 0), (0, 1 / 3), (1 / 3, -1 / 3)]
        return sum(self.chords(parts, *place) for place in places) / 3

    def chords(self, parts, right, higher):
        theta = np.radians(self.angles)[:, None, None]
        c, s = np.cos(theta), np.sin(theta)
        across = (np.arange(self.bins) + right - self.center) / self.source
        up = (np.arange(self.rows)[:, None] + higher - self.center_row) / self.source
        across, ahead = (np.sin(across), np.cos(across)) if self.is_curved else (across, 1)
        length = np.sqrt(across**2 + ahead**2 + up**2)
        ray = (across * c - ahead * s) / length, (across * s + ahead * c) / length, up / length
        z = self.pitch * (theta - (theta.min() + theta.max()) / 2) / (2 * np.pi)
        source = self.source * s, -self.source * c, z
        return sum(part.integrals(source, ray) for part in parts).astype("f4")


def solve(sm, helix, data=None, **flags):
    """From a recipe."""
    geometry = {key: flags.pop(key) for key in ("image", "pixel", "image_offset") if key in flags}
    geometry = helix.flags(bins=helix.bins, rows=helix.rows, **geometry)
    geometry["angles"] = ",".join(map(str, helix.angles))
    (sm.folder / "A.ini").write_text(
        "".join(f"{key.replace('_', '-')} = {value}\n" for key, value in geometry.items())
    )
    return sm.solve(helix.data() if data is None else data, "A.ini", algorithm="fdk", **flags)


def points(shape, pixel=(1, 1, 1), offset=(0, 0, 0)):
    z, y, x = (np.arange(n) - (n - 1) / 2 for n in shape)
    axes = x[None, None], -y[None, :, None], z[:, None, None]
    return [a * p + o for a, p, o in zip(axes, pixel, offset, strict=True)]


def worst_error(image, parts=BALLS, margin=2.5, **grid):
    """Of the voxels of the object that are not near a surface, as a share of their value. Each
    is a mean over 3 x 3, as the aliasing of sharp edges moves single ones by 4% on a circle too."""
    point = points(image.shape, **grid)
    truth, is_clear = 0, True
    for part in parts:
        distance = np.sqrt(sum((p - m) ** 2 for p, m in zip(point, part.middle, strict=True)))
        truth = truth + part.value * (distance < part.radii[0])
        is_clear &= abs(distance - part.radii[0]) > margin
    is_judged = is_clear & (truth > 0)
    assert is_judged.sum() > 100
    errors = is_judged * (image - truth) / np.maximum(truth, 1)
    sums, counts = (uniform_filter(v.astype(float), (1, 3, 3)) for v in (errors, is_judged))
    return np.max(abs(sums[is_judged] / counts[is_judged]))


def relative(a, b):
    return abs(a - b).max() / abs(b).max()


HELICES = {
    "plain": Helix(),
    "curved and clockwise": Helix(is_curved=True, sense=-1, views_in_turn=128),
    "falling and steep": Helix(pitch=-22, turns=3.5, views_in_turn=135),
    "falling, clockwise and slow": Helix(pitch=-7, sense=-1, turns=8, views_in_turn=101),
    "axis and row aside": Helix(center=25.2, center_row=10.3),
    "half a detector": Helix(center=8.4, bins=34, pitch=11, turns=6.5),
    "the other half": Helix(center=25.7, bins=34, pitch=11, turns=6.5, sense=-1, is_curved=True),
}


@pytest.mark.parametrize("name", HELICES)
def test_balls_read_their_values_in_their_places(sm, name):
    image = solve(sm, HELICES[name])
    assert worst_error(image) < 0.03
    # The ball that stands alone shows where the image lies, to a tenth of a voxel.
    point, ball = points(image.shape), BALLS[-1]
    near = image * (sum((p - m) ** 2 for p, m in zip(point, ball.middle, strict=True)) < 6.5**2)
    assert [(near * p).sum() / near.sum() for p in point] == pytest.approx(ball.middle, abs=0.1)


def test_noise_is_that_of_the_views_that_see_a_voxel(sm, rng):
    noise = []
    for helix in (Helix(pitch=16, turns=3), Helix(pitch=4, turns=8)):
        data = rng.normal(0, 1, (len(helix.angles), helix.rows, helix.bins)).astype("f4")
        noise.append(solve(sm, helix, data, image="20x20x12").std())
    assert 1.8 < noise[0] / noise[1] < 2.5


@pytest.mark.parametrize(
    ("image", "pixel", "offset"),
    [("21x27x17", (2, 1.5, 3), (0, 0, 0)), ("13x9x70", (1, 1, 0.4), (5, 2, -3))],
)
def test_other_grids(sm, image, pixel, offset):
    flags = {"pixel": "{}x{}x{}".format(*pixel), "image_offset": "{}x{}x{}".format(*offset)}
    image = solve(sm, Helix(), image=image, **flags)
    assert worst_error(image, margin=3.5, pixel=pixel, offset=offset) < 0.03


@pytest.mark.parametrize("isa", ["avx2", "portable"])
def test_each_instruction_set_gives_the_image(sm, isa):
    if isa == "avx2" and sm.json("devices")[0]["kernels"] in ("portable", "neon"):
        pytest.skip("this processor lacks AVX2")
    # So near to the source, and with such tall voxels, some runs span more rows than are loaded.
    helix, grid = Helix(source=50, pitch=10, turns=4), {"image": "37x30x21", "pixel": "1x1x1.4"}
    image = solve(sm, helix, **grid)
    assert worst_error(image, pixel=(1, 1, 1.4), margin=3) < 0.05
    assert relative(solve(sm, helix, isa=isa, **grid), image) < 1e-3


@pytest.mark.threads
@pytest.mark.parametrize("name", ["plain", "the other half"])
def test_slabs_and_threads_give_the_same_image(sm, name):
    helix, grid = HELICES[name], {"image": "36x10x100"}
    data = helix.data()
    data[200, 5, 10:13] = np.nan
    whole = solve(sm, helix, data, threads=1, **grid)
    assert np.array_equal(solve(sm, helix, data, threads=3, **grid), whole)
    assert relative(solve(sm, helix, data, slab=13, threads=3, **grid), whole) < 1e-3
    assert relative(solve(sm, helix, data, slices="57:60", **grid), whole[57:60]) < 1e-3


def test_a_scan_is_prepared_and_read_by_views(sm, rng):
    helix = Helix()
    counts = rng.poisson(1e6 * np.exp(-0.04 * helix.data())).astype("f4")
    flags = helix.flags(algorithm="fdk", white=1e6, destripe=True)
    whole = sm.solve(counts, None, **flags)
    assert worst_error(whole / 0.04) < 0.04
    assert relative(sm.solve(counts, None, slab=9, **flags), whole) < 1e-3
    assert relative(sm.solve(counts, None, slices="30", **flags), whole[30]) < 1e-3


def test_vectors_with_reversed_bins_and_rows(sm):
    helix = Helix(center=22.2, center_row=8.1)
    theta = np.radians(helix.angles)
    s, c, z = np.sin(theta), np.cos(theta), helix.pitch * (theta - theta.mean()) / (2 * np.pi)
    vectors = np.c_[90 * s, -90 * c, z, -90 * s, 90 * c, z, -2 * c, -2 * s, 0 * z, 0 * z, 0 * z]
    vectors = sm.save("vectors.npy", np.c_[vectors, 0 * z - 2])
    shape = {"bins": 48, "rows": 16, "center": 47 - 22.2, "center_row": 15 - 8.1}
    sm.gen(geometry="cone", image="44x44x52", model="footprint", vectors=vectors, **shape)
    image = sm.solve(helix.data()[:, ::-1, ::-1], algorithm="fdk", slab=20)
    assert relative(image, solve(sm, helix)) < 1e-3


def test_the_slices_that_are_said_to_be_complete_are(sm):
    helix, rod = Helix(turns=2.5, sense=-1), [Ellipsoid((0, 0, 0), (21, 21, 1e5))]
    image = solve(sm, helix, helix.data(rod))
    first, end = map(int, sm.last.stderr.split("--slices ")[1].split()[0].split(":"))
    x, y, _ = points(image.shape)
    error = abs(image - 1)[:, np.hypot(x, y)[0] < 18].max(1)
    assert error[first:end].max() < 0.03
    assert min(error[first - 4], error[end + 3]) > 0.03
    solve(sm, helix, helix.data(rod), slices=f"{first}:{end}")
    assert "warning" not in sm.last.stderr


def refusal(sm, helix, **more):
    flags = helix.flags(algorithm="fdk", background=0, output="x.npy", **more)
    flags["angles"] = sm.save("angles.npy", flags["angles"])
    return sm.fails("sysmat-solve", data=sm.save("y.npy", helix.data()), **flags)


def test_the_greatest_pitch_that_is_named_works(sm):
    helix = Helix(pitch=30, turns=3.5)
    message = refusal(sm, helix)
    assert "the pitch is too great for the detector" in message
    most = float(message.split("up to a pitch of ")[1].split(";")[0])
    assert 22 < most < 28
    assert worst_error(solve(sm, replace(helix, pitch=0.99 * most))) < 0.05


def test_other_helices_that_it_cannot_take(sm):
    assert "less than half a turn" in refusal(sm, Helix(turns=0.55))
    helix = Helix(turns=2)
    assert "gap" in refusal(sm, helix, angles=helix.angles + 40 * (helix.angles > 300))


def test_a_device_leaves_it_to_the_cpu(sm):
    helix = Helix(turns=2)
    image = solve(sm, helix, image="12x12x8")
    sm.use("double-lanes")
    sm.defaults.pop("kernels")
    assert np.array_equal(solve(sm, helix, image="12x12x8"), image)
    assert "runs on the CPU" in sm.last.stderr


@needs_mpi
def test_ranks_give_the_bytes_of_a_plain_run(sm):
    flags = {"image": "20x20x52", "slab": 10}
    image = solve(sm, Helix(), **flags)
    launch(sm, 2)
    assert np.array_equal(solve(sm, Helix(), **flags), image)


def test_from_python(library):
    helix = Helix()
    image = library.reconstruct(helix.data(), **helix.flags(algorithm="fdk", image=(44, 44, 52)))
    assert worst_error(np.asarray(image)) < 0.03
