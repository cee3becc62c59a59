"""MRC files, as mrcfile writes them."""

import mrcfile
import numpy as np
import pytest
from reference import deviation
from scanner_files import ball_errors, integrals, turn

ANGLES = np.arange(-90, 90, 3.0)
RADIUS = 18


def series(axis=0, rows=40, columns=44):
    """As in IMOD: the axis is `axis` degrees from y, as y is 90 from x. Row 0 has the least y."""
    y, x = np.indices((rows, columns)) - np.array([rows - 1, columns - 1])[:, None, None] / 2
    c, s = np.cos(np.radians(axis)), np.sin(np.radians(axis))
    points = np.stack([c * x + s * y, 0 * x, c * y - s * x], -1)
    source = np.array([0, -1e5, 0])
    return np.array([integrals(source, points, turn(2, -a), RADIUS) for a in ANGLES], "f4")


def write(sm, frames, label="Tilt axis angle = 0", name="t", **fields):
    with mrcfile.new(sm.folder / f"{name}.mrc", overwrite=True) as file:
        file.set_data(frames)
        file.set_image_stack()
        if label:
            file.add_label(label)
        for field, value in fields.items():
            file.header[field] = value
    np.savetxt(sm.folder / f"{name}.rawtlt", ANGLES)
    return f"{name}.mrc"


def write_mdoc(sm, title, rotation, angles=ANGLES):
    sections = [
        f"[ZValue = {i}]\nTiltAngle = {a}\nRotationAngle = {rotation}\n"
        for i, a in enumerate(angles)
    ]
    (sm.folder / "t.mrc.mdoc").write_text("\n".join([f"[T = {title}]", *sections]))


def has_each_ball_in_place(volume):
    return ball_errors(volume, 1, RADIUS).max() < 0.2


@pytest.mark.parametrize("axis", [0, 12, 50, 85, -85, 90, 130, 175, -175, 180, 265.3])
def test_every_tilt_axis_gives_one_hand(sm, axis):
    source = write(sm, series(axis), f"Tilt axis angle = {axis}, binning = 1")
    volume = sm.solve(source, None)
    assert has_each_ball_in_place(volume)
    middle = len(volume) // 2 + 3
    assert deviation(sm.solve(source, None, slices=middle), volume[middle]) < 0.05
    sm.gen(template=source, model="pixel")
    assert has_each_ball_in_place(sm.solve(source, algorithm="fbp"))


@pytest.mark.parametrize(
    ("title", "rotation"),
    [
        ("   Tilt axis angle = 84.1, binning = 1", 174.1),
        ("SerialEM", 174.1),
        ("  TiltAxisAngle = -174.10  Binning = 1", 84.1),
        ("  TiltAxisAngle = -84.10  Binning = 1", 174.1),
    ],
)
def test_the_axis_in_an_mdoc_beside_a_list_of_angles(sm, title, rotation):
    write_mdoc(sm, title, rotation)
    assert has_each_ball_in_place(sm.solve(write(sm, series(84.1), ""), None))
    assert "warning" not in sm.last.stderr


def test_places_that_disagree_are_named(sm):
    source = write(sm, series())
    write_mdoc(sm, "Tilt axis angle = 85", 175, ANGLES[::-1])
    assert has_each_ball_in_place(sm.solve(source, None))
    for words in "t.rawtlt and t.mrc.mdoc disagree", "--angles", "at 85 by t.mrc.mdoc", "--axes":
        assert words in sm.last.stderr
    write_mdoc(sm, "Tilt axis angle = 0", 90)
    np.savetxt(sm.folder / "t.tlt", ANGLES + 3 + 0.3 * np.sin(ANGLES))
    sm.solve(source, None)
    assert "disagree" not in sm.last.stderr


@pytest.mark.parametrize(
    "how", ["less 32768", "cast", "less 128", "old bytes", "old bytes with no range"]
)
def test_counts_in_a_signed_type_are_as_the_unsigned(sm, how):
    counts = np.rint((230 if "1" in how or "bytes" in how else 50000) * np.exp(-series()))
    counts = counts.astype("u2")
    expected = sm.solve(write(sm, counts, name="plain"), None)
    stored, fields = {
        "less 32768": ((counts.astype(int) - 32768).astype("i2"), {}),
        "cast": (counts.view("i2"), {}),
        "less 128": ((counts.astype(int) - 128).astype("i1"), {}),
        "old bytes": (counts.astype("i1"), {"dmin": 0, "dmax": 230, "nversion": 0}),
        "old bytes with no range": (counts.astype("i1"), {"dmin": 0, "dmax": 0, "nversion": 0}),
    }[how]
    assert deviation(sm.solve(write(sm, stored, **fields), None), expected) < 1e-4


@pytest.mark.parametrize("kind", ["i1", "i2"])
def test_signed_values_are_read_as_mrcfile_does(sm, rng, kind):
    low, high = np.iinfo(kind).min, np.iinfo(kind).max
    noise = rng.integers(low, high, (3, 30, 30), endpoint=True)
    for values in noise, np.where(series()[:3] > 0.5, high, low), (series()[:3] - 0.5) * high / 2:
        assert np.array_equal(sm.read(write(sm, values.astype(kind))), values.astype(kind))
    unsigned = sm.read("t.mrc", raw_type="uint8" if kind == "i1" else "uint16")
    assert np.array_equal(unsigned, values.astype(kind).view("u" + kind[1]))
