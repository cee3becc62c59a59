"""Reruns each paper's main experiment on simulated data, for docs/experiments.md.

    ./bootstrap experiments [1 2 3 4 5 6 7 8]

It uses only the three programs. Pictures, curves and reports go to out/experiments.
"""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

ROOT = Path(__file__).resolve().parent.parent
RECIPES = ROOT / "matrices"
Figures = list[dict[str, Any]]


def run(*words: object, **options: object) -> str:
    flags = [f"--{k.replace('_', '-')}={v}" for k, v in options.items() if v is not None]
    command = [*map(str, words), *flags, "--quiet"]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def solve(name: str, **options: object) -> Figures:
    run("sysmat-solve", output=f"{name}.npy", report=f"{name}.json", **options)
    figures: Figures = json.loads(Path(f"{name}.json").read_text())["iterations"]
    return figures


def compare(reference: str, image: str, **options: object) -> dict[str, Any]:
    figures: dict[str, Any] = json.loads(
        run("sysmat", "compare", reference, image, json="yes", **options)
    )
    return figures


def table(*columns: object) -> None:
    print(f"\n| {' | '.join(map(str, columns))} |\n{'|---' * len(columns)}|")


def row(*cells: object) -> None:
    print(
        "|",
        " | ".join(f"{c:.4g}" if isinstance(c, float) else str(c) for c in cells),
        "|",
        flush=True,
    )


def side_by_side(
    picture: str, images: list[str], low: float, high: float, plane: int | None = None
) -> None:
    arrays = [np.load(f"{name}.npy") for name in images]
    np.save("panes.npy", np.clip([a if plane is None else a[plane] for a in arrays], low, high))
    run("sysmat", "picture", "panes.npy", output=picture)


def middle_planes(name: str) -> np.ndarray[Any, Any]:
    volume: np.ndarray[Any, Any] = np.load(f"{name}.npy")
    return volume[len(volume) // 2 - 4 : len(volume) // 2 + 5]


def matched_pairs() -> None:
    """Nguyen and Lee: the percentage error after 100 iterations of COSEM."""
    table("image", "projector", "backprojector", "1 subset", "4", "16")
    for size in (128, 256):
        recipe = RECIPES / f"parallel-{size}.ini"
        run("sysmat", "phantom", "brain", image=size, output="brain.npy")
        run("sysmat", "project", "brain.npy", matrix=recipe, output="y.npy")
        for model in ("strip", "distance", "siddon"):
            run("sysmat-gen", recipe, model=model, output="A.smx")
            for back in (None, "pixel"):
                errors, name = [], f"{model}-{back or model}"
                for subsets in (1, 4, 16):
                    settings = {"subsets": subsets, "iterations": 100, "backprojector": back}
                    run(
                        "sysmat-solve",
                        matrix="A.smx",
                        data="y.npy",
                        algorithm="cosem",
                        output=f"{name}.npy",
                        **settings,
                    )
                    errors.append(compare("brain.npy", f"{name}.npy")["pe"])
                row(f"{size}²", model, back or "matched", *errors)
    side_by_side("cosem.png", ["brain", "strip-strip", "siddon-siddon"], 0, 5)
    run("sysmat", "picture", "siddon-siddon.npy", minus="siddon-pixel.npy", output="unmatched.png")


def sparse_views() -> None:
    """Valencia Pérez et al.: 36 views from a MAT matrix, with the image scaled to 255."""
    run("sysmat-gen", RECIPES / "parallel-512-sparse.ini", output="A.mat")
    run("sysmat", "phantom", image=512, output="x.npy")
    np.save("x.npy", 255 * np.load("x.npy"))
    common = {"matrix": "A.mat", "image": "512x512", "bins": 725}
    table("data", "method", "iterations", "MSE", "PSNR", "SSIM")
    for label, counts in [("5% noise", 400 * 36 * 725), ("exact", None)]:
        run("sysmat", "project", "x.npy", counts=counts, keep_scale="yes", output="y.npy", **common)
        for algorithm, subsets, marks in [
            ("mlem", 1, [35, 64, 1000]),
            ("sart", 6, [30]),
            ("asd-pocs", 6, [40]),
        ]:
            settings = {
                "algorithm": algorithm,
                "subsets": subsets,
                "iterations": marks[-1],
                "min": 0,
            }
            figures = solve(algorithm, data="y.npy", reference="x.npy", **settings, **common)
            for mark in marks:
                row(
                    label, algorithm, mark, *(figures[mark - 1][f] for f in ("mse", "psnr", "ssim"))
                )
        tv = {"algorithm": "pwls", "prior": "tv"}
        last = solve("tv", data="y.npy", reference="x.npy", **tv, **common)[-1]
        row(label, "pwls, tv", *(last[f] for f in ("iteration", "mse", "psnr", "ssim")))
    side_by_side("sparse-views.png", ["mlem", "sart", "asd-pocs", "tv"], 0, 128)


def list_mode() -> None:
    """Pratx et al.: contrast against noise for rods at 10:1, and how back ends differ."""
    grid = {"image": "64x64x79", "pixel": 1}
    run("sysmat-gen", RECIPES / "small-animal.ini", fwhm=1.5, output="A.smx", **grid)
    run("sysmat", "phantom", "concentric-rods", save_regions="labels.npy", output="x.npy", **grid)
    run("sysmat", "simulate", "x.npy", matrix="A.smx", counts=2e6, output="events.npy")
    common = {"matrix": "A.smx", "algorithm": "osem", "events": "events.npy"}
    watched = {"reference": "x.npy", "regions": "labels.npy", "save_sensitivity": "s.npy"}
    figures = solve("rods", subsets=2, iterations=10, backend="cpu", **watched, **common)
    table("sub-iteration", "contrast (truly 9)", "noise in the hot rod, over its mean")
    for at in (0, 1, 2, 4, 9):
        hot = figures[at]["regions"][1]
        row(2 * at + 2, hot["contrast"], 1 / hot["snr"])
    run(
        "sysmat", "plot", "rods.json", figure="2.contrast", against="2.deviation", output="rods.svg"
    )
    run("sysmat", "picture", "rods.npy", output="rods.png")
    np.save("events.npy", np.load("events.npy")[:100000])
    common |= {"sensitivity": "s.npy", "subsets": "2"}
    run("sysmat-solve", backend="cpu", output="cpu.npy", **common)
    table("back end", "mean relative deviation from the CPU")
    for device in json.loads(run("sysmat", "devices", json="yes")):
        if "device" in device:
            run(
                "sysmat-solve",
                backend=device["backend"],
                device=device["device"],
                output="other.npy",
                **common,
            )
            row(
                f"{device['backend']}, {'a GPU' if device['gpu'] else 'not a GPU'}",
                compare("cpu.npy", "other.npy")["mrd"],
            )


def box_scanner() -> None:
    """Pratx et al.: spheres in a box of crystals, with a plain and a shift-varying tube."""
    across = np.arange(-39.0, 40, 2)
    sides = [(u, side * 42.0) for side in (-1, 1) for u in across]
    plane = sides + [(y, x) for x, y in sides]
    np.save("box.npy", [(x, y, z) for z in np.arange(-11.0, 12, 2) for x, y in plane])
    grid = {"crystals": "box.npy", "image": "160x160x24", "pixel": "0.5x0.5x1"}
    # Each end lies anywhere in a crystal 5 mm deep, which blurs a line more the further out it is.
    random, count, places = np.random.default_rng(0), 600_000, [4.0, 14.0, 24.0, 34.0]
    ball = random.normal(size=(count, 3))
    ball *= 0.875 * random.random((count, 1)) ** (1 / 3) / np.linalg.norm(ball, axis=1)[:, None]
    source = ball + random.choice(places, (count, 1)) * [1, 0, 0]
    turn = random.uniform(0, np.pi, count)
    heading = np.c_[np.cos(turn), np.sin(turn), random.uniform(-0.3, 0.3, count)]
    ends = []
    for sign in (-1, 1):
        wall = random.uniform(39.5, 44.5, (count, 1))
        reach = (wall - source[:, :2] * np.sign(sign * heading[:, :2])) / abs(heading[:, :2])
        ends.append(source + sign * heading * reach.min(1)[:, None])
    events = np.hstack(ends)
    x, y, z = (abs(events[:, axis::3]) for axis in range(3))
    np.save("events.npy", events[((z < 12) & (np.minimum(x, y) < 40)).all(1)])  # no corner crystals
    table("tube", *(f"{place:.0f} mm from the axis" for place in places))
    for name, radial in (("plain", None), ("shift-varying", 0.03)):
        tube = {"model": "gaussian", "fwhm": 1.4, "fwhm_radial": radial}
        run(
            "sysmat-solve",
            events="events.npy",
            subsets=4,
            iterations=5,
            output="x.npy",
            **grid,
            **tube,
        )
        line = np.load("x.npy")[11:13, 79:81].sum((0, 1))
        parts = [line[int(2 * place) + 72 : int(2 * place) + 88] for place in places]
        # The FWHM of the Gaussian with the profile's area and height.
        row(name, *(float(0.5 * part.sum() / part.max() * 0.94) for part in parts))


def rebinning() -> None:
    """Pratx et al.: hot rods by 3D OSEM with a tube, and by FORE and 2D OSEM."""
    scanner = {"rings": 16, "image": "96x96x33", "pixel": "0.5x0.5x1", "fwhm": 1.4}
    run("sysmat-gen", RECIPES / "small-animal.ini", output="A.smx", **scanner)
    run("sysmat", "phantom", "hot-rods", matrix="A.smx", output="x.npy")
    osem = {"algorithm": "osem", "subsets": 32, "iterations": 2}
    for seed in (0, 1):
        noise = {"counts": 2e7, "keep_scale": "yes", "seed": seed}
        run("sysmat", "project", "x.npy", matrix="A.smx", output="y.npy", **noise)
        run("sysmat-solve", matrix="A.smx", data="y.npy", output=f"3d-{seed}.npy", **osem)
        for method in ("fore", "ssrb"):
            rebin = {"method": method, "save_recipe": "2d.ini"}
            run("sysmat", "rebin", "y.npy", matrix="A.smx", output="s.npy", **rebin)
            run(
                "sysmat-solve", matrix="2d.ini", data="s.npy", output=f"{method}-{seed}.npy", **osem
            )
    truth = middle_planes("x")
    rods = truth == truth.max()
    table("method", "recovery in the rods", "noise in them, over their mean")
    for method in ("3d", "fore", "ssrb"):
        first, second = (middle_planes(f"{method}-{seed}")[rods] for seed in (0, 1))
        noise_level = np.std(first - second) / np.sqrt(2) / first.mean()
        row(method.upper(), f"{first.mean() / truth.max():.0%}", f"{noise_level:.1%}")
    panes = [middle_planes(name)[4] for name in ("x", "3d-0", "fore-0")]
    np.save("panes.npy", np.kron(panes, np.ones((3, 3))))
    run("sysmat", "picture", "panes.npy", window=f"0:{1.3 * truth.max()}", output="rebinning.png")


def cone_subsets() -> None:
    """OS-SART and OS-HBIR at L = 0.15: 1000 times the residual after each iteration."""
    sizes = {"image": 64, "pixel": 4, "bins": 80, "rows": 80, "bin_width": 8}
    run("sysmat-gen", RECIPES / "cone-256.ini", output="A.smx", **sizes)
    run("sysmat", "phantom", image="64x64x64", output="x.npy")
    run("sysmat", "project", "x.npy", matrix="A.smx", output="y.npy")
    table("method", "subsets", *range(1, 8))
    settings = {
        "matrix": "A.smx",
        "data": "y.npy",
        "relax": 0.15,
        "iterations": 7,
        "subset_scheme": "even-odd",
    }
    for algorithm in ("sart", "hbir"):
        for subsets in (3, 6, 9, 24, 36, 60):
            figures = solve(
                f"{algorithm}-{subsets}", algorithm=algorithm, subsets=subsets, **settings
            )
            row(algorithm, subsets, *(1000 * f["residual"] for f in figures))
    reports = [f"{a}-{s}.json" for a in ("sart", "hbir") for s in (3, 9, 60)]
    run("sysmat", "plot", *reports, output="cone.svg")


def nema() -> None:
    """Belzunce et al.: 40 iterations of MLEM on the Discovery STE."""
    grid = {"image": "256x256x47", "pixel": "1.5625x1.5625x3.27"}
    run("sysmat-gen", RECIPES / "ge-discovery-ste.ini", output="A.smx", **grid)
    run("sysmat", "phantom", "nema", save_regions="labels.npy", output="x.npy", **grid)
    table("data", "10 mm", "13", "17", "22", "28 (cold)", "37 (cold)", "noise to signal")
    for name, counts in [("exact", None), ("1e8 counts", 1e8)]:
        run(
            "sysmat",
            "project",
            "x.npy",
            matrix="A.smx",
            counts=counts,
            keep_scale="yes",
            output="y.npy",
        )
        run("sysmat-solve", matrix="A.smx", data="y.npy", iterations=40, output=f"{name}.npy")
        figures = compare("x.npy", f"{name}.npy", regions="labels.npy")
        recoveries = [region["contrast_recovery"] for region in figures["regions"][1:]]
        row(name, *recoveries, f"{figures['noise_to_signal']:.1%}")
    side_by_side("nema.png", ["x", "exact", "1e8 counts"], 0, 4.5, plane=23)


def guided_prior() -> None:
    """A guide that shows two of three hot discs, and one that is not in the emission image."""
    discs = {"shown": (-25, 20, 12), "small": (25, 22, 5), "lesion": (20, -22, 5)}
    discs |= {"false": (-22, -24, 10), "body": (0, 0, 56)}
    x, y = np.meshgrid(np.arange(512) / 4 - 63.875, 63.875 - np.arange(512) / 4)
    apart = {name: np.hypot(x - u, y - v) - radius for name, (u, v, radius) in discs.items()}

    def coarse(image: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
        return np.asarray(image.reshape(128, 4, 128, 4).mean((1, 3)))

    def paint(**values: float) -> np.ndarray[Any, Any]:
        return coarse(np.sum([v * (apart[name] < 0) for name, v in values.items()], axis=0))

    activity, random = {"body": 1, "shown": 2, "small": 2, "lesion": 2}, np.random.default_rng(0)
    truth = paint(**activity)
    np.save("x.npy", truth)
    np.save(
        "mr.npy", paint(body=100, shown=-40, small=50, false=50) + random.normal(0, 2, (128, 128))
    )
    theta, t = np.radians(np.arange(128) * 180 / 128)[:, None], np.arange(128) - 63.5
    lines = np.zeros((128, 128))
    for name, value in activity.items():
        u, v, radius = discs[name]
        off = t - u * np.cos(theta) - v * np.sin(theta)
        lines += 2 * value * np.sqrt(np.maximum(radius**2 - off**2, 0))
    scale = 3e5 / lines.sum()
    edge, middle = coarse(abs(apart["shown"])) < 2, coarse(apart["body"]) < -5
    for name in ("shown", "small", "lesion", "false"):
        middle &= coarse(apart[name]) > 5
    inside = [coarse(apart[name]) < -0.5 for name in ("small", "lesion", "false")]
    scan = {"geometry": "parallel", "center": 63.5, "algorithm": "svrg", "data": "y.npy"}
    table(
        "guide", "rms error at the shown edge", "small disc (3)", "lesion (3)", "false (1)", "noise"
    )
    cases: dict[str, dict[str, object]] = {"none": {}, "with": {"guide": "mr.npy"}}
    cases["none, at the same beta"] = {"sharpness": -np.log2(2.5)}
    for name, prior in cases.items():
        images = []
        for seed in range(8):
            np.save("y.npy", np.random.default_rng(seed).poisson(scale * lines).astype(np.float32))
            run("sysmat-solve", output="image.npy", **scan, **prior)
            images.append(np.load("image.npy") / scale)
        np.save(f"{name}.npy", images[0])
        all_draws = np.array(images)
        error = np.sqrt(np.mean((all_draws - truth)[:, edge] ** 2))
        means = [float(all_draws[:, region].mean()) for region in inside]
        row(name, float(error), *means, f"{all_draws.std(0, ddof=1)[middle].mean():.1%}")
    np.save("guide.npy", np.load("mr.npy") / 45)
    side_by_side("guide.png", ["x", "guide", "none", "with"], 0, 3.5)


EXPERIMENTS = [matched_pairs, sparse_views, list_mode, cone_subsets, nema, box_scanner, rebinning]
EXPERIMENTS += [guided_prior]

if __name__ == "__main__":
    folder = ROOT / "out/experiments"
    folder.mkdir(parents=True, exist_ok=True)
    os.chdir(folder)
    for number in map(int, sys.argv[1:] or "12345678"):
        print(f"\n## {number}. {EXPERIMENTS[number - 1].__doc__}")
        EXPERIMENTS[number - 1]()
