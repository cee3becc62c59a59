"""Fuzzes each parser: run.py BUILD SECONDS [FORMAT ...]

BUILD is configured with clang and -DSYSMAT_FUZZ=ON. Inputs that fail are left in BUILD/fuzz.
"""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import hdf5plugin
import numpy as np
import scipy.io
import scipy.sparse
import tifffile

sys.path.append(str(Path(__file__).resolve().parent.parent))
import list_mode_files

OCTAVE = """# name: S\n# type: scalar struct\n# ndims: 2\n 1 1\n# length: 1\n# name: c\n# type: cell
# rows: 1\n# columns: 1\n# name: <cell-element>\n# type: matrix\n# ndims: 3\n 1 2 1\n 1\n NA\n"""
OCTAVE_SPARSE = (
    "# name: A\n# type: sparse matrix\n# nnz: 2\n# rows: 2\n# columns: 4\n1 1 1\n2 3 .5\n"
)
OCTAVE_RANGE = "# name: r\n# type: double_range\n# base, limit, increment\n0 9 4.5\n"
HEADS = """!INTERFILE :=\nname of data file := a.s\nnumber format := float
number of bytes per pixel := 4\nmatrix size[1] := 2\nmatrix size[2] := 1
scaling factor (mm/pixel)[1] := 2\nscaling factor (mm/pixel)[2] := 2
number of projections := 2\nextent of rotation := 180\nnumber of detector heads := 2
number of energy windows := 2\nenergy window lower level[1] := 126
energy window upper level[1] := 154\nenergy window lower level[2] := 112
energy window upper level[2] := 126\nstart angle := 0\nradius := 9\nstart angle := 180
radius := {8, 7}\n"""
XTEKCT = """[XTekCT]\r\nName=p\r\nSrcToObject=9\nSrcToDetector=20
DetectorPixelsX=4\nDetectorPixelsY=3
DetectorPixelSizeX=1\nDetectorPixelSizeY=1\nProjections=2\nAngularStep=90\nObjectRoll=1,5\n"""
SKYSCAN = """[Acquisition]\nFilename Prefix=p_\nNumber of Files=2\nNumber of Rows=3
Number of Columns=4\nObject to Source (mm)=9\nCamera to Source (mm)=20\nImage Pixel Size (um)=400
Rotation Step (deg)=90\nOptical Axis (line)=1\n"""
RECIPES = [
    "A title\n[fan]\ngeometry = fan\nimage = 4x3\nangles = 0; 44,5\nbins = 5 # five\n"
    "source-origin = 9\nsource-detector = 20\ndetector = curved\nmodel = distance\ncenter = 1.5\n",
    "geometry = cone\nimage = 3\nrows = 2\nbins = 3\nrays = 2\n"
    "vectors = 0,-9,0,0,9,0,1,0,0,0,0,1\n",
    "geometry = pet\nrings = 3\ndetectors = 8\nring-radius = 9\nring-pitch = 2\nbins = 3\n"
    "span = 3\nimage = 3x3x5\npixel = 4x4x1\nmodel = gaussian\nfwhm = 2\nimage-offset = 0x0x0\n",
]


def make_chunks(folder):
    """Chunks of HDF5, each after the four bytes that fuzz_file.c takes for its filter."""
    filters = {(0, 0, 0, 0): hdf5plugin.LZ4(nbytes=100)}
    for codec, name in ((0, "none"), (2, "lz4"), (3, "zstd")):
        filters[1, 2, 40, codec] = hdf5plugin.Bitshuffle(nelems=40, cname=name)
    with h5py.File(folder / "chunks.h5", "w") as file:
        for i, (head, how) in enumerate(filters.items()):
            data = file.create_dataset(str(i), data=np.arange(99, dtype="u2") // 9, **how)
            file.flush()
            (folder / f"{i}.chunk").write_bytes(bytes(head) + data.id.read_direct_chunk((0,))[1])


def make_seeds(build, folder):
    """Small, valid files of each format, made afresh."""

    def run(program, *words):
        subprocess.run([build / "bin" / program, *words, "--quiet"], cwd=folder, check=True)

    values = np.arange(24).reshape(2, 3, 4)
    sparse = scipy.sparse.csr_matrix(np.eye(4) + np.eye(4)[::-1])
    np.save(folder / "a.npy", values.astype("<f4"))
    np.save(folder / "b.npy", np.asfortranarray(values[0], ">i2"))
    np.savez(folder / "a.npz", a=values)
    scipy.sparse.save_npz(folder / "b.npz", sparse, compressed=False)
    scipy.sparse.save_npz(folder / "c.npz", sparse.tocoo(), compressed=False)
    scipy.io.savemat(folder / "a.mat", {"A": sparse}, format="4")
    scipy.io.mmwrite(folder / "a.mtx", sparse)
    scipy.io.mmwrite(folder / "b.mtx", sparse.toarray())
    scipy.io.mmwrite(folder / "c.mtx", sparse * (1 + 2j))
    nested = {"P": {"x": np.ones(2), "A": sparse * (1 + 2j)}}
    scipy.io.savemat(folder / "nested.mat", nested)
    scipy.io.savemat(folder / "inflated.mat", nested, do_compression=True)
    scipy.io.savemat(folder / "b.mat", {"A": sparse * 1j}, format="4")
    scipy.sparse.save_npz(folder / "d.npz", sparse * 1j, compressed=False)
    np.save(folder / "c.npy", values.reshape(2, 1, 3, 2, 2).astype("<c8"))
    np.save(folder / "support.npy", np.eye(4))
    for i, name in enumerate(["b.npz", "d.npz", "c.mtx", "c.npy"]):
        shutil.copy(folder / name, folder / f"{i}.part")
    np.savez(folder / "scaled.npz", A=np.diag([1, 2, 3, 5]) + 1j * np.diag([7, 1, 2, 3]))
    tifffile.imwrite(folder / "a.tif", values.astype("u2"), imagej=True, truncate=True)
    tifffile.imwrite(folder / "b.tif", values[0].astype("f4"), tile=(16, 16), compression="zlib")
    planes = np.stack([values, values]).astype("u1")
    voxel = {"axes": "ZCYX", "PhysicalSizeX": 2, "PhysicalSizeXUnit": "nm"}
    tifffile.imwrite(folder / "c.tif", planes, ome=True, photometric="minisblack", metadata=voxel)
    voxel = {"axes": "TZYX", "unit": "um", "zunit": "nm"}
    tifffile.imwrite(folder / "d.tif", planes, imagej=True, resolution=(2, 2), metadata=voxel)
    texts = {"a.csv": 'title\n"1,5";2\r\n3;4\n', "b.csv": "0 0 1.5\n1\t2 3\n", "c.csv": ",a\n0,1\n"}
    texts["e.csv"] = "# col,name,row [mm],value\n0,a,1,2\n"
    texts["g.csv"] = "frame,time [s],region 1 [Bq/ml],region 4 [Bq/ml]\n0,30,1.5,2\n1,90,3e4,-1\n"
    texts["f.csv"] = "file;angle_rad\na.tif;0,5\n"
    texts |= {"a.txt": OCTAVE, "b.txt": OCTAVE_SPARSE, "c.txt": OCTAVE_RANGE}
    texts["a.json"] = '{"iterations": [{"iteration": 1, "regions": [{"label": 2, "mean": 3}]}]}'
    texts["d.txt"] = OCTAVE_SPARSE.replace("sparse", "sparse complex").replace(".5", "(.5,2)")
    texts["e.txt"] = "# name: A\n# type: complex matrix\n# ndims: 3\n 2 1 2\n" + " (1,2)\n" * 4
    texts["a.group"] = "indptr 0 1 3\nindices 0 1 2\ndata 1 2 3\nshape 2 3\nformat csr\n"
    texts["b.group"] = "row 0 1\ncol 2 0\ndata 1 2\n"
    texts["a.xtekct"] = XTEKCT
    texts["a.log"] = SKYSCAN
    texts["a.mdoc"] = "PixelSpacing = 7\n[ZValue = 1]\nTiltAngle = 3\n[ZValue = 0]\nTiltAngle = 0\n"
    texts["b.mdoc"] = "[T = TiltAxisAngle = -174]\n" + texts["a.mdoc"] + "RotationAngle = 84\n"
    texts["a.tlt"] = "# tilts\n-3.5\n1: 4,5\n"
    for name, text in (texts | {f"{i}.ini": r for i, r in enumerate(RECIPES)}).items():
        (folder / name).write_text(text)
    (folder / "d.csv").write_text("1,2\n3,4\n", encoding="utf-16")
    for i, (layout, precision) in enumerate([("csr", "32"), ("csc", "16"), ("both", "32")]):
        run(
            "sysmat-gen", f"{i}.ini", "--layout", layout, "--precision", precision, "-o", f"{i}.smx"
        )
    run("sysmat-gen", "--import", "b.npz", "-o", "3.smx")
    run("sysmat-gen", "--import", "scaled.npz", "--support", "support.npy", "-o", "4.smx")
    run("sysmat", "phantom", "--image", "3x3x5", "-o", "a.nii")
    run("sysmat", "convert", "a.npy", "a.mrc")
    run("sysmat", "convert", "a.npy", "tilts.mrc")
    header = bytearray((folder / "a.mrc").read_bytes())
    header[92:96], header[128:132] = (256).to_bytes(4, "little"), bytes([0, 0, 32, 0])
    (folder / "b.mrc").write_bytes(
        header[:1024] + np.arange(64, dtype="f4").tobytes() + header[1024:]
    )
    header[12:16], header[92:96] = (1).to_bytes(4, "little"), bytes(4)
    header[224:246] = b"Tilt axis angle = 85.3"
    (folder / "c.mrc").write_bytes(header)
    for frame in (1, 2):
        tifffile.imwrite(folder / f"p_{frame}.tif", values[0].astype("u2"))
    run("sysmat", "convert", "b.npy", "a.png")
    np.save(folder / "volume.npy", np.ones((5, 3, 3)))
    np.save(folder / "rate.npy", np.ones((3, 4)))
    rate = [
        "--geometry",
        "parallel",
        "--algorithm",
        "mlem",
        "--data",
        "rate.npy",
        "--duration",
        "2",
    ]
    for name in "rate.nii", "rate.hv", "rate.tif":
        run("sysmat-solve", *rate, "--half-life", "9", "-o", name)
    run("sysmat", "convert", "a.nii", "image.hv")
    run("sysmat", "project", "--matrix", "2.smx", "volume.npy", "-o", "a.hs")
    solve = ["--matrix", "2.smx", "--data", "a.hs", "--checkpoint", "a.checkpoint", "-o", "x.raw"]
    run("sysmat-solve", *solve)
    np.save(folder / "stack.npy", np.ones((2, 5, 5)))
    solve = ["--matrix", "0.smx", "--data", "stack.npy", "--slab", "2", "-o", "x.raw"]
    run("sysmat-solve", *solve, "--checkpoint", "b.checkpoint")
    shutil.copy(folder / "image.hv", folder / "b.hs")
    (folder / "h.hs").write_text(HEADS)
    for write in list_mode_files.WRITERS[:4]:
        write(folder, np.array([[0, 24], [50, 170]]))
    for old, new in (("e.l.hdr", "e.hdr"), ("RING.geom", "r.geom"), ("s.json", "s.yrt.json")):
        shutil.copy(folder / old, folder / new)
    (folder / "a.map").write_text("#ring\tdetector\tx\ty\tz\n0\t0\t1\t2\t3\n0\t1\t4\t5\t6\n")
    scanner = "geometry=pet rings=6 detectors=48 ring-radius=25 ring-pitch=3 bins=5 image=1x1x1"
    (folder / "events.ini").write_text(scanner.replace(" ", "\n"))


def fuzz(build, seconds, name):
    folder = build / "fuzz"
    corpus = folder / f"corpus-{name}"
    corpus.mkdir(exist_ok=True)
    for seed in folder.glob(f"?.{name}"):
        shutil.copy(seed, corpus)
    limits = [f"-max_total_time={seconds}", "-timeout=20", "-max_len=4096", "-malloc_limit_mb=2048"]
    limits.append(f"-seed={os.environ.get('FUZZ_SEED', 1)}")  # 0 draws one
    result = subprocess.run(
        [build / "tests/fuzz_file", *limits, f"-artifact_prefix={name}-", corpus],
        cwd=folder,
        env={**os.environ, "FUZZ_FORMAT": name},
        capture_output=True,
        text=True,
        errors="replace",
        check=False,
    )
    lines = result.stderr.splitlines()
    print(f"{name}:", "\n".join(lines[-60:] if result.returncode else lines[-1:]), flush=True)
    return result.returncode == 0


def main():
    build = Path(sys.argv[1]).resolve()
    every = "smx npy npz mat mtx txt csv ini hs nii tif png checkpoint json group part chunk"
    every += " mrc xtekct log mdoc tlt hdr safir cdh lmDat geom lut map yrt.json"
    (build / "fuzz").mkdir(exist_ok=True)
    make_seeds(build, build / "fuzz")
    make_chunks(build / "fuzz")
    with ThreadPoolExecutor(int(os.environ.get("FUZZ_JOBS", os.cpu_count()))) as pool:
        passed = list(
            pool.map(lambda n: fuzz(build, sys.argv[2], n), sys.argv[3:] or every.split())
        )
    print(f"fuzz: {sum(passed)} passed, {len(passed) - sum(passed)} failed")
    return not all(passed)


if __name__ == "__main__":
    sys.exit(main())
