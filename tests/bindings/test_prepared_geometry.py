"""An array that is made of a prepared one keeps the right geometry, or is refused."""

import pickle
import warnings

import numpy as np
import pytest
from reference import deviation

ANGLES = np.arange(40) * 9.0
SCAN = {"angles": ANGLES, "bin_width": 0.5, "center": 16.3}
CONE = {"geometry": "cone", "source_origin": 40, "source_detector": 70, "row_height": 0.8}


def balls(angles, bins, rows, center):
    """Line integrals of a cone beam, with the source 90 from the axis and 160 from the detector."""
    turn = np.radians(angles)[:, None, None]
    u, z = np.arange(bins) - center, 1.3 * (np.arange(rows)[:, None] - (rows - 1) / 2)
    sin, cos = np.sin(turn), np.cos(turn)
    ray = np.stack(np.broadcast_arrays(u * cos - 160 * sin, u * sin + 160 * cos, z), -1)
    ray /= np.linalg.norm(ray, axis=-1, keepdims=True)
    source = np.stack([90 * sin, -90 * cos, 0 * sin], -1)
    total = 0
    for *place, radius, value in ((1, -2, 0, 17, 0.03), (7, 4, 1, 4, 0.05), (-6, -7, -1, 3, 0.06)):
        arm = place - source
        miss = (arm**2).sum(-1) - (arm * ray).sum(-1) ** 2
        total += 2 * value * np.sqrt(np.maximum(0, radius**2 - miss))
    return total


def prepared(library, **more):
    turn = np.radians(ANGLES)[:, None, None]
    across = np.arange(32) - 16.3 - 3 * np.cos(turn)
    lines = 0.05 * np.sqrt(np.maximum(0, 100 - across**2 - (np.arange(6)[:, None] - 2) ** 2))
    return library.prepare(lines, **SCAN | more)


def in_place(data):
    data = data.copy()
    data += data[::-1]
    return data


MOVES = [
    lambda p: p[:30],
    lambda p: p[..., 2:],
    lambda p: p[::-1],
    lambda p: p[:, [0, 1, 4]],
    lambda p: p.mean(1),
    lambda p: np.median(p, axis=1),
    lambda p: np.sort(p, axis=0),
    lambda p: p.cumsum(2),
    lambda p: p @ np.eye(32)[::-1],
    lambda p: 0 * p + p[::-1],
    lambda p: np.where(p > 9, p, p[::-1]),
    lambda p: np.concatenate([p, p]),
    lambda p: np.split(p, 2)[0],
    lambda p: np.pad(p, 1),
    lambda p: np.ma.masked_greater(p, 9)[::-1],
    lambda p: np.fft.irfft(np.fft.rfft(p)),
    lambda p: pickle.loads(pickle.dumps(p[:30])),
    in_place,
]


@pytest.mark.parametrize("beam", [{}, CONE], ids=["parallel", "cone"])
def test_what_may_move_rays_is_refused_also_after_further_steps(library, beam):
    lines = prepared(library, **beam)
    moved = [move(lines) for move in MOVES] + ([lines[:, 2], lines[:, 1:4]] if beam else [])
    for step in (library.mend, library.destripe, library.drift, library.pad, np.abs):
        moved.append(step(lines[:30]))
    moved += [library.downsample(lines[:30], 2), library.paganin(lines[:30], 2)]
    for data in moved:
        with pytest.raises(ValueError, match="cut or moved"):
            library.reconstruct(data)
    with pytest.raises(ValueError, match="give their `bin_width`"):
        library.reconstruct(lines[::2], angles=ANGLES[::2])


@pytest.mark.parametrize("beam", [{}, CONE], ids=["parallel", "cone"])
def test_what_moves_none_keeps_the_geometry(library, beam):
    p = prepared(library, **beam)
    volume = library.reconstruct(p)
    halved = p.copy()
    halved /= 2
    same = [p[0:], p[..., :], np.where(p > -1, p, 0), np.nan_to_num(p), p.round(9), 2 * halved]
    for data in [*same, p - 0 * p.mean(0), p.like(p.tolist()), p.like(p[::-1][::-1])]:
        assert deviation(library.reconstruct(data), volume) < 1e-6
    assert deviation(library.reconstruct(p[::-1][::-1], **p.options), volume) < 1e-6
    with pytest.raises(ValueError, match="shape"):
        p.like(p[1:])


def test_a_geometry_is_given_again(library):
    lines = prepared(library)
    volume = library.reconstruct(lines)
    assert deviation(library.reconstruct(lines[:, 0].like(lines.mean(1))), volume.mean(0)) < 1e-5
    turned = library.reconstruct(lines[::-1], **SCAN | {"angles": ANGLES[::-1]})
    assert deviation(turned, volume) < 1e-4


def test_slices_keep_their_spacing(library):
    def sizes(data, **more):
        return library.reconstruct(data, full_output=True, **more)[1].voxel_size

    assert sizes(prepared(library)[:, ::2]) == (1, 0.5, 0.5)
    tall = prepared(library, row_height=2)
    assert sizes(tall) == (2, 0.5, 0.5)
    assert sizes(library.destripe(tall[:, ::-3])) == (6, 0.5, 0.5)
    assert sizes(library.downsample(tall, 2)) == (4, 1, 1)
    assert sizes(tall[:, 1]) == (0.5, 0.5)
    assert sizes(prepared(library, bin_width=None)[:, ::2], bin_width=0.25) == (0.5, 0.25, 0.25)
    fan = prepared(library, **CONE | {"geometry": "fan"})
    assert sizes(fan[:, ::2])[0] == pytest.approx(1.6 * 40 / 70)


def test_vectors_are_prepared_and_slices_of_a_solved_volume_are_not_clamped(library):
    lines, turn = np.asarray(prepared(library)), np.radians(ANGLES)
    sin, cos, zero = np.sin(turn), np.cos(turn), 0 * turn
    listed = {"vectors": np.c_[sin, -cos, zero, zero, cos, sin], "image": 32, "algorithm": "cgls"}
    stepwise = library.reconstruct(library.prepare(lines[:, 2], **listed), iterations=3)
    assert deviation(stepwise, library.reconstruct(lines[:, 2], iterations=3, **listed)) < 1e-5
    with pytest.raises(ValueError, match="of a cone need"):
        library.reconstruct(prepared(library, **CONE), algorithm="sirt", slices=np.s_[0:3])


def test_a_cone_that_is_taken_for_a_parallel_beam_is_not_turned_in_silence(library):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        _, decided = library.reconstruct(
            balls(np.arange(120) * 3.0, 91, 21, 47.3), full_output=True
        )
    assert any("axes" in str(w.message) and "`geometry`" in str(w.message) for w in caught)
    assert any("parallel (default)" in note for note in decided.notes)
