"""The cases that real data bring."""

from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse
from measure import DATA, ROOT, info, program, row, seconds, table

import sysmat


def time_columns():
    matrix = sysmat.generate(geometry="parallel", image=384, views=384, bins=384, symmetry="off")
    columns = np.random.default_rng(0).random((384**2, 16), np.float32)
    ratios = [
        seconds(lambda: [matrix @ x for x in columns.T]) / seconds(lambda: matrix @ columns)
        for _ in range(7)
    ]
    print(f"\n`A @ X` runs {np.median(ratios):.1f} times as fast as its 16 columns one by one.")


def run(bench):
    table("Cases that real data bring: MLEM", "case", "symmetries", "ms", "times the baseline")
    tooth = {
        "geometry": "parallel",
        "image": 320,
        "pixel": 2,
        "bin_width": 1,
        "bins": 640,
        "views": 181,
        "center": 296,
    }
    for name, recipe, options, settings in [
        ("the tooth's geometry: 181 views, shifted axis", [], tooth, {}),
        ("the same, both slices", [], tooth, {"slices": 2}),
        (
            "cone beam 256³, 360 views, Siddon",
            [ROOT / "matrices/cone-256.ini"],
            {},
            {"iterations": 3},
        ),
        ("the same, on the fly", None, {}, {"on_the_fly": True, "iterations": 1}),
    ]:
        if recipe is not None:
            program("sysmat-gen", *recipe, output="case.smx", **options)
        symmetries = info("case.smx")["symmetries"]
        row(name, symmetries, *bench.speed("case.smx", **settings))
    column_major = np.arange(256 * 256).reshape(256, 256).T.ravel()
    matrix = sysmat.generate(geometry="parallel", image=256, views=256, bins=256).to_scipy()
    scipy.io.savemat("large.mat", {"A": matrix[:, column_major].astype(float)})
    sources = {
        "a 256³ MAT matrix, column-major": "large.mat",
        "the AIR Tools matrix": DATA / "peers/airtools_parallel_48.mat",
    }
    for name, file in sources.items():
        facts = info(f"{file}:A") if Path(file).exists() else None
        for symmetry in ["auto", "off"] if facts else []:
            imported = sysmat.load(f"{file}:A", symmetry=symmetry, backend="cpu")
            speed = bench.speed(imported, nonzeros=facts["nonzeros"])
            row(
                f"{name}, `--symmetry {symmetry}`",
                facts["symmetries"] if symmetry == "auto" else 1,
                *speed,
            )
        if not facts:
            row(name, "skipped", "", "")
    time_columns()

    rng, count = np.random.default_rng(0), 1_000_000
    middles, turn = rng.uniform(-20, 20, (count, 3)), rng.uniform(0, 2 * np.pi, count)
    half = 60 * np.stack([np.cos(turn), np.sin(turn), rng.uniform(-0.4, 0.4, count)], 1)
    events = {
        "events": np.hstack([middles - half, middles + half]),
        "sensitivity": 1,
        "iterations": 1,
    }
    table(
        "List mode: a million events onto 160³, forward and back",
        "model",
        "seconds",
        "baseline non-zeros an event",
    )
    for name, model in [("1 mm Gaussian tube", "gaussian"), ("Siddon", "siddon")]:
        scanner = sysmat.load(
            ROOT / "matrices/small-animal.ini", model=model, on_the_fly=True, backend="cpu"
        )
        spent, ratio = bench.iterate(scanner, **events)
        row(name, spent, bench.csr.nnz / ratio / count)
