"""Times sysmat beside its peers, and prints the tables of docs/performance.md.

    ./bootstrap bench [--threads N] [peers] [targets] [real] [growth] [readers]

Speed varies from second to second on a shared machine. So one product of the CSR baseline runs
after every iteration of ours, and a ratio is the median over those pairs.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PARTS = ["peers", "targets", "real", "growth", "readers"]
parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--threads", type=int, default=2)
parser.add_argument("parts", nargs="*", help=" ".join(PARTS))
arguments = parser.parse_args()
os.environ["OMP_NUM_THREADS"] = str(arguments.threads)
os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["SYSMAT_LIBRARY"] = str(next(ROOT.glob("build/lib*/**/libsysmat.so")))
sys.path.insert(0, str(ROOT / "bindings/python"))

import numpy as np  # noqa: E402
import peers  # noqa: E402
import scipy.io  # noqa: E402
import scipy.sparse  # noqa: E402

import sysmat  # noqa: E402

CUBE = {"geometry": "parallel", "image": 512, "views": 512, "bins": 512}
DATA = Path(os.environ.get("SYSMAT_DATA", ROOT.parent / "shared/data"))
# Reports the peak memory of a command alone, and not of the large process that starts it.
METER = """import os, sys
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print(usage.ru_maxrss, file=sys.stderr)
sys.exit(status != 0)"""


def seconds(work, repeats=1):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def program(*words, **options):
    for name, value in options.items():
        words += (f"--{name.replace('_', '-')}={value}",)
    command = [str(ROOT / "build/bin" / words[0]), *map(str, words[1:]), "--quiet"]
    return subprocess.run(
        [sys.executable, "-S", "-c", METER, *command], check=True, capture_output=True, text=True
    )


def megabytes(*words, **options):
    return int(program(*words, **options).stderr.split()[-1]) / 1e3


def info(source):
    return json.loads(program("sysmat", "info", source, json="yes").stdout)


def table(title, *columns):
    print(f"\n## {title}\n\n| {' | '.join(columns)} |\n{'|---' * len(columns)}|", flush=True)


def row(*cells):
    print(
        "|",
        " | ".join(
            f"{c:.3g}"
            if isinstance(c, float) and c < 999
            else f"{c:.0f}"
            if isinstance(c, float)
            else str(c)
            for c in cells
        ),
        "|",
        flush=True,
    )


class Bench:
    def __init__(self):
        self.native = peers.build(Path.cwd())
        program("sysmat-gen", output="cube.smx", **CUBE)
        program("sysmat", "phantom", image=512, output="x.npy")
        program("sysmat", "project", "x.npy", matrix="cube.smx", counts=1e9, output="y.npy")
        self.csr, self.y = sysmat.load("cube.smx").to_scipy(), np.load("y.npy")
        self.ones = np.ones(512 * 512, np.float32)
        self.makers = {
            "OpenMP CSR loop": peers.loop(self.native.csr_plain),
            "OpenMP CSR loop, unrolled": peers.loop(self.native.csr_unrolled),
            "MKL": peers.mkl,
            "librsb": peers.librsb,
        }
        self.forward = {}
        for name, make in self.makers.items():
            try:
                self.forward[name] = make(self.csr)
            except OSError as error:
                print(f"{name} is not installed: {error}")
        rounds = [
            [seconds(lambda f=f: f(self.ones)) for f in self.forward.values()] for _ in range(15)
        ]
        self.forward_seconds = dict(zip(self.forward, np.median(rounds, axis=0), strict=True))
        name = min(self.forward_seconds, key=self.forward_seconds.get)
        self.baseline = self.forward[name]
        self.bandwidth = self.csr.indices.nbytes / seconds(
            lambda: peers.read_all(self.native, self.csr.indices), 9
        )
        self.peak = peers.multiply_add(self.native) / seconds(
            lambda: peers.multiply_add(self.native), 9
        )
        cpu = next(
            line for line in Path("/proc/cpuinfo").read_text().splitlines() if "model name" in line
        )
        kernels = json.loads(program("sysmat", "devices", json="yes").stdout)[0]["kernels"]
        rate = self.csr.nnz / self.forward_seconds[name] / 1e9
        print(f"{cpu.split(': ')[1]}, {kernels} kernels, {arguments.threads} threads.")
        print(f"Memory: {self.bandwidth / 1e9:.0f} GB/s. Multiply-adds: {self.peak / 1e9:.0f} G/s.")
        print(f"CSR baseline: {name}, {rate:.2f} G non-zeros/s.")

    def iterate(self, source, slices=1, iterations=21, data=None, peer=None, **options):
        """The median seconds of an iteration, and of a peer's seconds over it."""
        matrix = sysmat.load(source, backend="cpu") if isinstance(source, str) else source
        if data is None and "events" not in options:
            shape = (
                matrix.data_shape
                if slices == 1
                else (matrix.data_shape[0], slices, matrix.data_shape[1])
            )
            data = np.random.default_rng(0).random(shape, np.float32) + 1
        peer, pairs = peer or (lambda: self.baseline(self.ones)), []
        sysmat.solve(
            matrix,
            data,
            iterations=iterations,
            callback=lambda i: pairs.append((i.figures["seconds"], seconds(peer))),
            **options,
        )
        ours, theirs = np.array(pairs).T
        return float(np.median(ours)), float(np.median(theirs / ours))

    def speed(self, source, slices=1, nonzeros=None, **options):
        """Milliseconds for an iteration, and its non-zeros a second over the baseline's."""
        spent, ratio = self.iterate(source, slices, **options)
        return 1e3 * spent, ratio * 2 * (
            nonzeros or info(source)["nonzeros"]
        ) * slices / self.csr.nnz

    def mlem(self, forward, back, slices=1):
        """A peer's image after two iterations, and its seconds for one."""
        y = self.y.ravel() if slices == 1 else np.repeat(self.y.reshape(-1, 1), slices, 1)
        x, sensitivity = np.ones_like(y), back(np.ones_like(y))

        def step():
            expected = forward(x)
            x[...] *= (
                back(np.divide(y, expected, out=np.zeros_like(y), where=expected > 0)) / sensitivity
            )

        return seconds(step, 2), x if slices == 1 else x[:, 0]

    def peers(self):
        table(
            "Peers: MLEM at 512³",
            "peer",
            "slices",
            "forward, ms",
            "iteration, ms",
            "sysmat is faster by",
            "images differ by",
        )
        ours = sysmat.solve(sysmat.load("cube.smx"), self.y, iterations=2, backend="cpu").ravel()
        own = {slices: self.iterate("cube.smx", slices, 9)[0] for slices in (1, 16)}
        transposed = self.csr.T.tocsr()

        def show(name, forward, back, slices=1, tolerance=1e-4):
            spent, image = self.mlem(forward, back, slices)
            apart = float(np.linalg.norm(image - ours) / np.linalg.norm(ours))
            assert apart < tolerance, f"{name} gives another image: {apart}"
            alone = 1e3 * self.forward_seconds[name] if name in self.forward else ""
            row(name, slices, alone, 1e3 * spent, spent / own[slices], f"{apart:.0e}")
            getattr(back, "close", int)()

        for name, forward in self.forward.items():
            show(name, forward, self.makers[name](transposed))
        show("SciPy (one thread)", self.csr.dot, transposed.dot)
        if "MKL" in self.forward:
            forward = peers.mkl(self.csr, 16)
            show("MKL SpMM", forward, peers.mkl(transposed, 16), 16)
            forward.close()
        del transposed
        try:
            import astra
        except ImportError as error:
            print(f"\nASTRA is not installed: {error}")
            return
        scan = astra.create_proj_geom("parallel", 1.0, 512, np.arange(512) * np.pi / 512)
        projector = astra.create_projector("strip", scan, astra.create_vol_geom(512, 512))
        operator = astra.OpTomo(projector)
        show(
            "ASTRA's CPU strip projector (one thread)",
            operator.matvec,
            operator.rmatvec,
            tolerance=1e-2,
        )
        theirs = seconds(lambda: astra.matrix.delete(astra.projector.matrix(projector)))
        generating = seconds(lambda: program("sysmat-gen", output="again.smx", **CUBE), 5)
        print(
            f"\nGenerating and writing: {generating:.2f} s. "
            f"ASTRA, in memory: {theirs:.1f} s, {theirs / generating:.1f} times as long."
        )

    def targets(self):
        table(
            "MLEM against the CSR baseline",
            "case",
            "ms",
            "times the baseline",
            "of the multiply-add peak",
            "of the bandwidth",
        )
        program("sysmat-gen", output="plain.smx", symmetry="off", **CUBE)
        generating = megabytes(
            "sysmat-gen", ROOT / "matrices/ge-discovery-ste.ini", output="ste.smx"
        )
        for name, file, slices, iterations, options in [
            ("512³, one slice", "cube.smx", 1, 61, {}),
            ("512³, AVX2 kernels", "cube.smx", 1, 31, {"isa": "avx2"}),
            ("512³, portable kernels", "cube.smx", 1, 11, {"isa": "portable"}),
            ("512³, 16 slices", "cube.smx", 16, 15, {}),
            ("512³, `--symmetry off`", "plain.smx", 1, 15, {}),
            ("Discovery STE onto 128x128x47", "ste.smx", 1, 15, {}),
        ]:
            spent, ratio = self.speed(file, slices, iterations=iterations, **options)
            facts = info(file)
            work, read = (
                2e3 * facts["nonzeros"] * slices / spent,
                2e3 * 6 * facts["stored_nonzeros"] / spent,
            )
            row(name, spent, ratio, f"{work / self.peak:.0%}", f"{read / self.bandwidth:.0%}")

        table("Other targets, at 512³", "case", "figure")
        matrix = sysmat.load("cube.smx", backend="cpu")

        def both_products():
            matrix.T @ (matrix @ self.ones)

        def relative(**options):
            return self.iterate("cube.smx", 1, 41, self.y, both_products, **options)

        spent, plain = relative()
        for algorithm in ["osem", "cosem", "sart"]:
            row(
                f"{algorithm.upper()} with 16 subsets, over MLEM's time",
                plain / relative(algorithm=algorithm, subsets=16)[1],
            )
        row(
            "OSEM with 16 interleaved subsets, over MLEM's time",
            plain / relative(algorithm="osem", subsets=16, subset_scheme="interleaved")[1],
        )
        pairs = [
            [self.iterate("cube.smx", 1, 5, self.y, int, threads=n)[0] for n in (1, None)]
            for _ in range(9)
        ]
        row(f"{arguments.threads} threads against 1", float(np.median([a / b for a, b in pairs])))

        solve = {"matrix": "cube.smx", "data": "y.npy", "backend": "cpu", "output": "x.raw"}
        opening = seconds(lambda: program("sysmat-solve", iterations=0, **solve), 5)
        row("a whole run of no iterations, in iterations", opening / spent)
        stored = seconds(
            lambda: (
                program("sysmat-gen", output="cube.smx", **CUBE),
                program("sysmat-solve", iterations=20, **solve),
            ),
            3,
        )
        on_the_fly = seconds(
            lambda: program("sysmat-solve", iterations=20, on_the_fly="yes", **solve)
        )
        row("20 iterations on the fly, over generating, opening and 20 stored", on_the_fly / stored)

        table(
            "Sizes",
            "matrix",
            "non-zeros",
            "file, MB",
            "times smaller than CSR",
            "generating, MB",
            "solving, MB",
        )
        program("sysmat-gen", output="half.smx", precision=16, **CUBE)
        finer = {"image": "256x256x47", "pixel": "2.734375x2.734375x3.27", "output": "ste256.smx"}
        np.save("michelogram.npy", np.ones((553, 280, 329), np.float32))
        for name, file, data, peak in [
            ("512³", "cube.smx", "y.npy", megabytes("sysmat-gen", output="cube.smx", **CUBE)),
            ("512³, 16-bit", "half.smx", "y.npy", ""),
            ("STE onto 128x128x47", "ste.smx", "michelogram.npy", generating),
            (
                "STE onto 256x256x47",
                "ste256.smx",
                "michelogram.npy",
                megabytes("sysmat-gen", ROOT / "matrices/ge-discovery-ste.ini", **finer),
            ),
        ]:
            facts = info(file)
            solving = megabytes(
                "sysmat-solve", iterations=1, **solve | {"matrix": file, "data": data}
            )
            row(
                name,
                f"{facts['nonzeros']:.3g}",
                facts["file_bytes"] / 1e6,
                float(facts["times_smaller_than_csr"]),
                peak,
                solving,
            )

    def real(self):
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
        fan = {
            "geometry": "fan",
            "image": 512,
            "views": 512,
            "bins": 512,
            "bin_width": 2,
            "center": 250.25,
        }
        for name, recipe, options, settings in [
            ("the tooth's geometry: 181 views, shifted axis", [], tooth, {}),
            ("the same, both slices", [], tooth, {"slices": 2}),
            (
                "fan beam 512³, shifted axis",
                [],
                fan | {"source_origin": 1000, "source_detector": 2000},
                {},
            ),
            ("512³, 16-bit weights", [], CUBE | {"precision": 16}, {}),
            ("512³, streamed with `--memory 64M`", [], CUBE, {"memory": "64M", "iterations": 9}),
            ("512³, on the fly", [], CUBE, {"on_the_fly": True, "iterations": 3}),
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
            symmetries = 1 if "on_the_fly" in settings else info("case.smx")["symmetries"]
            row(name, symmetries, *self.speed("case.smx", **settings))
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
                speed = self.speed(imported, nonzeros=facts["nonzeros"])
                row(
                    f"{name}, `--symmetry {symmetry}`",
                    facts["symmetries"] if symmetry == "auto" else 1,
                    *speed,
                )
            if not facts:
                row(name, "skipped", "", "")

        rng, count = np.random.default_rng(0), 1_000_000
        middles, turn = rng.uniform(-20, 20, (count, 3)), rng.uniform(0, 2 * np.pi, count)
        half = 60 * np.stack([np.cos(turn), np.sin(turn), rng.uniform(-0.4, 0.4, count)], 1)
        events = {
            "events": np.hstack([middles - half, middles + half]),
            "sensitivity": 1,
            "iterations": 1,
        }
        table("List mode: a million events onto 160³, forward and back", "model", "seconds")
        for name, model in [("1 mm Gaussian tube", "gaussian"), ("Siddon", "siddon")]:
            scanner = sysmat.load(
                ROOT / "matrices/small-animal.ini", model=model, on_the_fly=True, backend="cpu"
            )
            row(name, self.iterate(scanner, **events)[0])

    def growth(self):
        table(
            "Growth: N² pixels, N views of N bins",
            "N",
            "non-zeros",
            "generating, s",
            "file, MB",
            "iteration, ms",
            "times the baseline",
            "solving, MB",
        )
        for n in [128, 256, 512, 1024]:
            spent = seconds(
                lambda n=n: program(
                    "sysmat-gen", geometry="parallel", image=n, views=n, bins=n, output="case.smx"
                ),
                3,
            )
            np.save("ones.npy", np.ones((n, n), np.float32))
            solving = megabytes(
                "sysmat-solve",
                matrix="case.smx",
                data="ones.npy",
                iterations=1,
                backend="cpu",
                output="x.raw",
            )
            facts = info("case.smx")
            row(
                n,
                f"{facts['nonzeros']:.3g}",
                spent,
                facts["file_bytes"] / 1e6,
                *self.speed("case.smx", iterations=11),
                solving,
            )

    def readers(self):
        table(
            "Reading a million values, and ten million",
            "format",
            "s",
            "s at 10x",
            "MB",
            "MB at 10x",
        )
        rng, figures = np.random.default_rng(0), {}
        for rows in (1000, 10000):
            values = rng.random((rows, 1000), np.float32)
            columns = np.arange(1000) * 50 + rng.integers(50, size=values.shape)
            np.save("array.npy", values)
            scipy.sparse.save_npz(
                "matrix.npz",
                scipy.sparse.csr_matrix(
                    (values.ravel(), columns.ravel(), 1000 * np.arange(rows + 1))
                ),
            )
            for kind, formats, output in [
                ("array.npy", "npy mat h5 tif nii hv csv", "x.raw"),
                ("matrix.npz", "mat npz mtx smx", "x.smx"),
            ]:
                for suffix in formats.split():
                    program("sysmat", "convert", kind, f"input.{suffix}")
                    start = time.perf_counter()
                    peak = megabytes("sysmat", "convert", f"input.{suffix}", output)
                    name = f"{Path(kind).stem}, `.{suffix}`"
                    figures.setdefault(name, []).append((time.perf_counter() - start, peak))
        for name, (usual, large) in figures.items():
            row(name, usual[0], large[0], usual[1], large[1])


if __name__ == "__main__":
    if set(arguments.parts) - set(PARTS):
        parser.error(f"the parts are {', '.join(PARTS)}")
    (ROOT / "out").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=ROOT / "out") as folder:
        os.chdir(folder)
        bench = Bench()
        for part in arguments.parts or PARTS:
            getattr(bench, part)()
