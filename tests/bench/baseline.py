"""The CSR baseline, and our iterations beside it."""

import json
from pathlib import Path

import numpy as np
import peers
from measure import CUBE, THREADS, info, program, seconds

import sysmat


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
        print(f"{cpu.split(': ')[1]}, {kernels} kernels, {THREADS} threads.")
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
