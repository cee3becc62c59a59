"""Scans are read, prepared and written by many threads, and give the bytes that one gives."""

import h5py
import numpy as np
import pytest
import tifffile

# One case of each way of reading, as the race detector is slow with so many threads.
THREADS = pytest.mark.threads
VIEWS, ROWS, BINS = 21, 70, 256


def whole_and_in_slabs(sm, source, values):
    """Reads a file of [view, row, bin] at once, and then by windows of rows."""
    assert np.array_equal(sm.read(source, threads=64), values.astype("f4"))
    options = {"geometry": "parallel", "image": 8, "pixel": 32, "views": VIEWS, "bins": BINS}
    options |= {"algorithm": "fbp", "slab": 33, "matrix": None}
    expected = sm.solve(values.astype("f4"), threads=1, **options)
    assert np.array_equal(sm.solve(source, threads=64, **options), expected)


GZIP = {"compression": "gzip", "compression_opts": 1}
LAYOUTS = {
    "contiguous": ("<u2", {}, {}),
    "swapped": (">i2", {}, {}),
    "user block": ("<f4", {"chunks": (1, ROWS, BINS)}, {"userblock_size": 1024}),
    "frames": ("<f4", {"chunks": (1, ROWS, BINS)}, {}),
    "bands": ("<i4", {"chunks": (4, 24, BINS)}, {"libver": ("v110", "v110")}),
    "growing": (
        "<f8",
        {"chunks": (2, 32, BINS), "maxshape": (None, ROWS, BINS)},
        {"libver": ("v110", "v110")},
    ),
    "growing rows": (
        "<f4",
        {"chunks": (2, 32, BINS), "maxshape": (VIEWS, None, BINS)},
        {"libver": ("v110", "v110")},
    ),
    "gzip frames": ("<u2", {"chunks": (1, ROWS, BINS), "shuffle": True} | GZIP, {}),
    "gzip boxes": (
        ">u4",
        {"chunks": (4, 9, 50), "shuffle": True} | GZIP,
        {"libver": ("v110", "v110")},
    ),
    "gzip doubles": ("<f8", {"chunks": (5, 9, 50), "shuffle": True} | GZIP, {}),
    "gzip bytes": ("u1", {"chunks": (8, 16, 100)} | GZIP, {}),
    "checksums": ("<u2", {"chunks": (1, ROWS, BINS), "fletcher32": True} | GZIP, {}),
}


@pytest.fixture
def values(rng):
    return rng.integers(1, 30000, (VIEWS, ROWS, BINS))


@pytest.mark.parametrize(
    "layout",
    [pytest.param(name, marks=[THREADS] * (name in ("bands", "gzip boxes"))) for name in LAYOUTS],
)
def test_layouts_of_hdf5(sm, values, layout):
    kind, of_dataset, of_file = LAYOUTS[layout]
    with h5py.File(sm.folder / "y.h5", "w", **of_file) as file:
        file.create_dataset("y", data=values.astype(kind), **of_dataset)
    whole_and_in_slabs(sm, "y.h5", values.astype(kind))


@pytest.mark.parametrize("packing", [{}, GZIP])
def test_a_chunk_that_was_never_written_has_the_fill_value(sm, values, packing):
    with h5py.File(sm.folder / "y.h5", "w") as file:
        chunks = (1, ROWS, BINS)
        y = file.create_dataset("y", values.shape, "f4", chunks=chunks, fillvalue=7, **packing)
        y[:9], y[10:] = values[:9], values[10:]
    values[9] = 7
    assert np.array_equal(sm.read("y.h5", threads=64), values)


def test_a_damaged_chunk_is_refused(sm, values):
    with h5py.File(sm.folder / "y.h5", "w") as file:
        y = file.create_dataset("y", data=values.astype("u2"), chunks=(1, ROWS, BINS), **GZIP)
        middle = y.id.get_chunk_info(13).byte_offset + 9000
    content = bytearray((sm.folder / "y.h5").read_bytes())
    content[middle] ^= 1
    (sm.folder / "y.h5").write_bytes(content)
    message = sm.fails("sysmat", "convert", "y.h5", "y.npy", threads=64)
    assert "y.h5: /y is damaged at frame 13," in message


@pytest.mark.parametrize(
    "layout",
    [
        pytest.param({"compression": "zlib", "rowsperstrip": 16}, marks=THREADS),
        {"tile": (32, 48), "bigtiff": True},
        {"imagej": True, "truncate": True},
    ],
)
def test_pages_of_a_tiff_file(sm, values, layout):
    tifffile.imwrite(sm.folder / "y.tif", values.astype("u2"), **layout)
    whole_and_in_slabs(sm, "y.tif", values)


@THREADS
def test_a_folder_names_its_first_bad_frame(sm, values):
    (sm.folder / "frames").mkdir()
    paths = [sm.folder / f"frames/frame_{view:02}.tif" for view in range(VIEWS)]
    for path, frame in zip(paths, values, strict=True):
        tifffile.imwrite(path, frame.astype("u2"), compression="zlib")
    whole_and_in_slabs(sm, "frames", values)
    for path in paths[7:]:
        path.write_bytes(path.read_bytes()[:100])
    assert "frame_07.tif" in sm.fails("sysmat", "convert", "frames", "y.npy", threads=64)


def write_scan(path, rng, views, rows, bins, **layout):
    """Counts of a rod in a wider one, about an axis that is off the middle."""
    angles = np.linspace(0, 180, views)
    across = (np.arange(bins) - bins / 2 - 1.7) / bins
    beside = across - 0.15 * np.cos(np.radians(angles))[:, None, None]
    depth = np.sqrt(np.maximum(0.16 - across**2, 0)) + np.sqrt(np.maximum(0.01 - beside**2, 0))
    beam = rng.uniform(9000, 11000, (rows, bins))
    counts = beam * np.exp(-depth) + 80 * rng.standard_normal((views, rows, bins), "f4")
    with h5py.File(path, "w") as file:
        file.create_dataset("exchange/data", data=counts.astype("u2"), **layout)
        file["exchange/data_white"] = np.stack([beam, beam]).astype("u2")
        file["exchange/theta"] = angles


def assert_same_for_any_threads(sm, output, **options):
    results = []
    for threads in (1, 64):
        said = sm.run("sysmat-solve", output=output, threads=threads, **options).stderr
        notes = [line for line in said.splitlines() if line.startswith(("note", "warning"))]
        notes = [line for line in notes if "back end" not in line]
        results.append((notes, (sm.folder / output).read_bytes()))
    assert results[0] == results[1]


@pytest.mark.parametrize(
    "options",
    [
        pytest.param({"algorithm": "gridrec"}, marks=THREADS),
        pytest.param(
            {"algorithm": "fbp", "destripe": True, "pad": True, "detector_roll": 1}, marks=THREADS
        ),
        pytest.param(
            {"algorithm": "sirt", "iterations": 2, "take_bins": "2:60", "downsample": 2},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_scan_in_slabs(sm, rng, options):
    write_scan(sm.folder / "scan.h5", rng, 70, 66, 64, chunks=(1, 66, 64), shuffle=True, **GZIP)
    assert_same_for_any_threads(sm, "x.tif", data="scan.h5", slab=24, **options)


@pytest.mark.slow
def test_a_scan_of_which_only_some_views_are_sampled(sm, rng):
    write_scan(sm.folder / "scan.h5", rng, 140, 256, 256, chunks=(1, 256, 256))
    assert_same_for_any_threads(sm, "x.tif", data="scan.h5", slices="0:24", slab=16)


@pytest.mark.parametrize(
    "output", [pytest.param("x.h5", marks=THREADS), pytest.param("x.nii", marks=pytest.mark.slow)]
)
def test_a_volume_that_is_written_in_shares(sm, rng, output):
    options = {"geometry": "cone", "image": "256x256x65", "views": 4, "bins": 90, "rows": 24}
    options |= {"source_origin": 900, "source_detector": 1000, "bin_width": 4, "pixel": 1}
    options |= {"algorithm": "fdk", "data": sm.save("y.npy", rng.uniform(size=(4, 24, 90)))}
    sm.run("sysmat-solve", output=output, threads=64, **options)
    sm.run("sysmat-solve", output="plain.raw", threads=1, **options)
    assert np.array_equal(sm.read(output).ravel(), np.fromfile(sm.folder / "plain.raw", "f4"))
