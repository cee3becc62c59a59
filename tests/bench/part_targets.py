"""The speed targets, and the sizes of files and memory."""

import numpy as np
from measure import CUBE, ROOT, THREADS, info, megabytes, program, row, seconds, table

import sysmat


def run(bench):
    table(
        "MLEM against the CSR baseline",
        "case",
        "ms",
        "times the baseline",
        "of the multiply-add peak",
        "of the bandwidth",
    )
    program("sysmat-gen", output="plain.smx", symmetry="off", **CUBE)
    program("sysmat-gen", output="narrow.smx", symmetry="off", precision=16, **CUBE)
    fan = {"geometry": "fan", "source_origin": 1000, "source_detector": 2000, "bin_width": 2}
    program("sysmat-gen", output="fan.smx", center=258.3, **CUBE | fan)
    generating = megabytes("sysmat-gen", ROOT / "matrices/ge-discovery-ste.ini", output="ste.smx")
    for name, file, slices, iterations, options in [
        ("512³, one slice", "cube.smx", 1, 61, {}),
        ("512³, AVX2 kernels", "cube.smx", 1, 31, {"isa": "avx2"}),
        ("512³, portable kernels", "cube.smx", 1, 11, {"isa": "portable"}),
        ("512³, 16 slices", "cube.smx", 16, 15, {}),
        ("512³, `--symmetry off`", "plain.smx", 1, 15, {}),
        ("the same, 16-bit weights", "narrow.smx", 1, 15, {}),
        ("fan 512³, axis at bin 258.3", "fan.smx", 1, 21, {}),
        ("512³, streamed with `--memory 64M`", "cube.smx", 1, 15, {"memory": "64M"}),
        ("512³, `--on-the-fly`", "cube.smx", 1, 21, {"on_the_fly": True}),
        ("Discovery STE onto 128x128x47", "ste.smx", 1, 15, {}),
    ]:
        spent, ratio = bench.speed(file, slices, iterations=iterations, **options)
        facts = info(file)
        work, read = (
            2e3 * facts["nonzeros"] * slices / spent,
            2e3 * (2 + facts["precision"] / 8) * facts["stored_nonzeros"] / spent,
        )
        share = "" if "on_the_fly" in options else f"{read / bench.bandwidth:.0%}"
        row(name, spent, ratio, f"{work / bench.peak:.0%}", share)

    table("Other targets, at 512³", "case", "figure")
    matrix = sysmat.load("cube.smx", backend="cpu")

    def both_products():
        matrix.T @ (matrix @ bench.ones)

    def relative(**options):
        return bench.iterate("cube.smx", 1, 41, bench.y, both_products, **options)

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
        [bench.iterate("cube.smx", 1, 5, bench.y, int, threads=n)[0] for n in (1, None)]
        for _ in range(9)
    ]
    row(f"{THREADS} threads against 1", float(np.median([a / b for a, b in pairs])))

    solve = {"matrix": "cube.smx", "data": "y.npy", "backend": "cpu", "output": "x.raw"}
    opening = seconds(lambda: program("sysmat-solve", iterations=0, **solve), 5)
    row("a whole run of no iterations, in iterations", opening / spent)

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
        solving = megabytes("sysmat-solve", iterations=1, **solve | {"matrix": file, "data": data})
        row(
            name,
            f"{facts['nonzeros']:.3g}",
            facts["file_bytes"] / 1e6,
            float(facts["times_smaller_than_csr"]),
            peak,
            solving,
        )
