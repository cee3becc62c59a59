"""Writes MAT v7.3 files, which SciPy cannot."""

import h5py
import numpy as np
import scipy.sparse


def mark(node, kind):
    text = h5py.h5t.C_S1.copy()
    text.set_size(len(kind))
    attribute = h5py.h5a.create(node.id, b"MATLAB_class", text, h5py.h5s.create(h5py.h5s.SCALAR))
    attribute.write(np.array(kind.encode()), mtype=text)


def put(parent, name, value):
    if isinstance(value, dict):
        group = parent.create_group(name)
        mark(group, value.pop("class", "struct"))
        for field, member in value.items():
            put(group, field, member)
    elif scipy.sparse.issparse(value):
        value, group = value.tocsc(), parent.create_group(name)
        mark(group, "double")
        group.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        group["jc"] = value.indptr.astype(np.uint64)
        if value.nnz:
            group.create_dataset("ir", data=value.indices.astype(np.uint64), compression="gzip")
            group.create_dataset("data", data=value.data.astype(float), compression="gzip")
    else:
        mark(parent.create_dataset(name, data=np.atleast_2d(value).astype(float).T), "double")


def add_header(path):
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(116) + bytes(8) + b"\x00\x02IM")


def save_v73(path, **variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    add_header(path)
