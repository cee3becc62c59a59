"""The time to an image: whole commands, beside the programs that people use for the same."""

import json
from pathlib import Path

import h5py
import numpy as np
import scipy.fft
from measure import DATA, THREADS, program, row, seconds, table
from part_scans import CONE, rtk_geometry, rtk_image, write_recipe
from penalised_problems import draw_balls, line_integrals
from reference import deviation

STACK = {"geometry": "parallel", "image": 1024, "views": 901, "bins": 1024, "center": 515.3}


def command(recipe, data, **options):
    np.save("data.npy", data.astype(np.float32))
    how = {"matrix": write_recipe("case.ini", recipe), "data": "data.npy", "output": "x.npy"}
    return seconds(lambda: program("sysmat-solve", **how, backend="cpu", **options), 3)


def rtk_fdk():
    import itk
    from itk import RTK

    stage = RTK.FDKConeBeamReconstructionFilter[itk.Image[itk.F, 3]].New()
    stage.SetInput(0, rtk_image(256, 1))
    stage.SetInput(1, rtk_image(CONE["views"], 2))
    stage.SetGeometry(rtk_geometry(CONE["views"]))
    return seconds(stage.Update)


def time_analytic(bench):
    table("Analytic methods", "case", "s", "against", "target", "reached")

    def rate(spent, count):
        return count / spent * seconds(lambda: bench.baseline(bench.ones), 9) / bench.csr.nnz

    stack = np.random.default_rng(0).random((901, 32, 1024))
    spent = command(STACK, stack, algorithm="fbp")
    row("`fbp`", spent, "pixel-views for each non-zero", 4, rate(spent, 1024**2 * 901 * 32))
    spent, square = command(STACK, stack, algorithm="gridrec"), np.ones((2048, 2048), np.complex64)
    row(
        "`gridrec`",
        spent,
        "slices for each `fft2`",
        1,
        32 * seconds(lambda: scipy.fft.fft2(square), 9) / spent,
    )
    spent = command(CONE, np.ones((359, 256, 256)), algorithm="fdk")
    row("`fdk`", spent, "voxel-views for each non-zero", 1, rate(spent, 256**3 * 359))
    try:
        row("`fdk`", spent, "times RTK's speed", 4, rtk_fdk() / spent)
    except ImportError as error:
        print(f"RTK is not installed: {error}")
    how = {"subsets": 16, "iterations": 9}
    prior = {"algorithm": "map-em", "prior": "relative-difference", "beta": 1}
    ours, plain = (bench.iterate("cube.smx", **how, **m) for m in (prior, {"algorithm": "osem"}))
    row(
        "`map-em` at 512³, an iteration",
        ours[0],
        "times OSEM's time",
        "at most 1.5",
        plain[1] / ours[1],
    )


def time_pwls():
    """An iteration of SIRT is the difference between runs of 45 and of 5, over 40."""
    table("The whole `pwls` command", "scan", "passes", "s", "target", "in SIRT iterations")
    rng = np.random.default_rng(0)
    for name, turn, center in [("a half turn", 180, 319.5), ("a full turn, shifted", 360, 322.3)]:
        scan = {"geometry": "parallel", "image": 640, "views": 360, "bins": 640}
        scan |= {"range": turn, "center": center}
        lines = line_integrals(scan, draw_balls(rng, 640))
        counts = rng.poisson(1e4 * np.exp(-3 * lines / lines.max()))
        few, many = (
            command(scan, counts, white=1e4, algorithm="sirt", iterations=n) for n in (5, 45)
        )
        spent = command(scan, counts, white=1e4, algorithm="pwls")
        command(scan, counts, white=1e4, algorithm="pwls", report="report.json")
        passes = len(json.loads(Path("report.json").read_text())["iterations"])
        row(f"640², 360 views, {name}", passes, spent, "at most 35", 40 * spent / (many - few))


def race(name, y, angles, center, truth):
    """Finds the fewest passes that reach the error of svmbir's default result."""
    import svmbir

    size, results = y.shape[1], []
    how = {"center_offset": center - (size - 1) / 2, "num_threads": THREADS, "verbose": 0}
    how["svmbir_lib_path"] = str(Path.cwd())

    def theirs():
        results.append(svmbir.recon(y[:, None], np.radians(angles), **how)[0])

    theirs()  # caches its matrix
    spent = seconds(theirs, 3)
    inside = np.hypot(*(np.indices((size, size)) - (size - 1) / 2)) < 0.45 * size
    turns = [np.rot90(image, k) for image in (results[0], results[0].T) for k in range(4)]
    goal = min(deviation(image[inside], truth[inside]) for image in turns)
    recipe = {"geometry": "parallel", "image": size, "bins": size, "center": center}
    recipe["angles"] = ",".join(map(str, angles))
    for passes in range(1, 31):
        own = command(recipe, y, algorithm="pwls", iterations=passes)
        error = deviation(np.load("x.npy")[inside], truth[inside])
        if error <= goal:
            break
    row(
        name, 100 * goal, spent, 100 * error, passes, own, spent / own if error <= goal else "never"
    )


def race_svmbir():
    table(
        "`pwls` beside svmbir",
        "scan",
        "its error, %",
        "its s",
        "ours, %",
        "passes",
        "s",
        "sooner by",
    )
    program("sysmat", "phantom", image=1024, output="fine.npy")
    fine = {"geometry": "parallel", "image": 1024, "pixel": 0.5, "bin-width": 1, "bins": 512}
    recipe = write_recipe("case.ini", fine | {"views": 64})
    program("sysmat", "project", "fine.npy", matrix=recipe, output="lines.npy")
    lines = np.load("lines.npy")
    scale = 2 / lines.max()
    y = -np.log(np.random.default_rng(0).poisson(1e4 * np.exp(-scale * lines)) / 1e4)
    truth = scale * np.load("fine.npy").reshape(512, 2, 512, 2).mean((1, 3))
    race("a noisy 512² phantom, 64 views", y, np.arange(64) * 180 / 64, 255.5, truth)
    if not DATA.is_dir():
        print("The tooth is skipped, as the public data sets are absent.")
        return
    with h5py.File(DATA / "tooth/tooth.h5") as file:
        counts, white, dark = (file[f"exchange/data{n}"][:, 0] for n in ("", "_white", "_dark"))
        angles = file["exchange/theta"][:]
    y = -np.log((counts - dark.mean(0)) / (white.mean(0) - dark.mean(0)))
    recipe = {"geometry": "parallel", "image": 640, "bins": 640, "center": 296}
    command(recipe | {"angles": ",".join(map(str, angles))}, y, algorithm="fbp", filter="hann")
    race(
        "every fourth view of the tooth, against `fbp` of all",
        y[::4],
        angles[::4],
        296,
        np.load("x.npy"),
    )


def run(bench):
    time_analytic(bench)
    time_pwls()
    try:
        race_svmbir()
    except ImportError as error:
        print(f"svmbir is not installed: {error}")
