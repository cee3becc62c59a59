"""The peers' products, each with its best settings. A peer is a function from a CSR matrix to the
function x -> A x."""

import ctypes
import os
import subprocess
import sys
from ctypes import byref, c_double, c_float, c_int, c_int64, c_void_p
from pathlib import Path

import numpy as np


def pointer(array):
    return c_void_p(array.ctypes.data)


def build(folder):
    target = folder / "peers.so"

    flags = ["-O3", "-fno-tree-slp-vectorize", "-march=native", "-fopenmp", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, Path(__file__).with_name("peers.c"), "-o", target], check=True)
    library = ctypes.CDLL(str(target))
    library.multiply_add.restype = c_double
    return library


def loop(function):
    def prepare(a):
        def multiply(x):
            y = np.empty(a.shape[0], np.float32)
            function(a.shape[0], *map(pointer, (a.indptr, a.indices, a.data, x, y)))
            return y

        return multiply

    return prepare


class Description(ctypes.Structure):
    _fields_ = (("type", c_int), ("mode", c_int), ("diagonal", c_int))


def mkl(a, slices=1):
    """The inspector-executor interface, told to expect many calls."""
    os.environ["MKL_THREADING_LAYER"] = "GNU"  # the same pool of threads as everything else
    found = sorted(Path(sys.prefix).glob("lib/libmkl_rt.so*"))
    library = ctypes.CDLL(str(found[0]) if found else "libmkl_rt.so")
    handle, general, plain, by_rows = c_void_p(), Description(20, 40, 50), 10, 101
    arrays = map(pointer, (a.indptr, a.indptr[1:], a.indices, a.data))
    assert library.mkl_sparse_s_create_csr(byref(handle), 0, *a.shape, *arrays) == 0
    if slices == 1:
        library.mkl_sparse_set_mv_hint(handle, plain, general, 10000)
    else:
        library.mkl_sparse_set_mm_hint(handle, plain, general, by_rows, slices, 10000)
    library.mkl_sparse_set_memory_hint(handle, 81)
    assert library.mkl_sparse_optimize(handle) == 0

    def multiply(x):
        y, first = (
            np.empty((a.shape[0], *x.shape[1:]), np.float32),
            (plain, c_float(1), handle, general),
        )
        if slices == 1:
            library.mkl_sparse_s_mv(*first, pointer(x), c_float(0), pointer(y))
        else:
            library.mkl_sparse_s_mm(
                *first, by_rows, pointer(x), slices, slices, c_float(0), pointer(y), slices
            )
        return y

    multiply.close = lambda: library.mkl_sparse_destroy(handle)
    return multiply


def librsb(a):
    """Recursive sparse blocks, after its own tuning."""
    library = ctypes.CDLL("librsb.so.0")
    library.rsb_lib_init(None)
    library.rsb_mtx_alloc_from_csr_const.restype = c_void_p
    default_flags, plain, error = 0x2 | 0x100 | 0x2000 | 0x4000, ord("N"), c_int()
    arrays = map(pointer, (a.data, a.indptr, a.indices))
    handle = c_void_p(
        library.rsb_mtx_alloc_from_csr_const(
            *arrays, a.nnz, ord("S"), *a.shape, 1, 1, default_flags, byref(error)
        )
    )
    assert handle, error
    one, zero = byref(c_float(1)), byref(c_float(0))
    library.rsb_tune_spmm(
        byref(handle),
        None,
        None,
        1,
        c_double(0.5),
        plain,
        one,
        None,
        1,
        0x40,
        None,
        0,
        zero,
        None,
        0,
    )

    def multiply(x):
        y = np.zeros(a.shape[0], np.float32)
        assert library.rsb_spmv(plain, one, handle, pointer(x), 1, zero, pointer(y), 1) == 0
        return y

    multiply.close = lambda: library.rsb_mtx_free(handle)
    return multiply


def read_all(library, array):
    library.read_all(c_int64(array.size), pointer(array))


def multiply_add(library):
    sink = np.empty(1 << 16, np.float32)
    return library.multiply_add(c_int64(20_000_000), c_float(0.5), pointer(sink))
