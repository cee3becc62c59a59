"""sysmat.torch. These need PyTorch, so they run only when this file is named, as in .ci/run."""

import runpy
from pathlib import Path

import pytest
import torch
from sysmat.torch import Projector

import sysmat

A = Projector(sysmat.generate(geometry="parallel", image=8, views=6, bins=11, backend="cpu"))
DENSE = torch.from_numpy(A.matrix.toarray())


def test_gradients_of_the_first_and_second_order_are_the_dense_matrix_s():
    x = torch.rand(2, 3, 8, 8, requires_grad=True)
    found = []
    for y in (A(x), (x.flatten(2) @ DENSE.T).reshape(2, 3, 6, 11)):
        (first,) = torch.autograd.grad(y.pow(3).sum(), x, create_graph=True)
        found.append([y, first, *torch.autograd.grad(first.square().sum(), x)])
    for ours, theirs in zip(*found, strict=True):
        assert torch.allclose(ours, theirs, rtol=1e-4)


def test_projectors_combine_and_keep_their_gradients():
    blur = torch.eye(66) + torch.diag(torch.full((65,), 0.5), 1)
    model = 2 * (blur.to_sparse() @ A) @ (A.T @ A) - A
    dense = 2 * blur @ DENSE @ DENSE.T @ DENSE - DENSE
    x = torch.linspace(0, 1, 3 * 64).reshape(3, 8, 8).requires_grad_()
    ours, theirs = model(x), (x.flatten(1) @ dense.T).reshape(3, 6, 11)
    assert torch.allclose(ours, theirs, rtol=1e-4, atol=1e-3)
    gradients = [torch.autograd.grad(y.square().sum(), x)[0] for y in (ours, theirs)]
    assert torch.allclose(*gradients, rtol=1e-4)
    assert Projector(sysmat.vstack([A.matrix, A.matrix]))(x).shape == (3, 12, 11)


class Sinograms(torch.utils.data.Dataset):
    projector = None

    def __len__(self):
        return 2

    def __getitem__(self, index):
        return self.projector(torch.full((8, 8), index + 1.0))


@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_it_works_in_workers(start):
    data = Sinograms()
    data.projector = A
    loader = torch.utils.data.DataLoader(data, 2, num_workers=1, multiprocessing_context=start)
    assert torch.equal(torch.stack([data[0], data[1]]), next(iter(loader)))


def test_a_wrong_tensor_is_named():
    with pytest.raises(ValueError, match=r"ends in \(8, 8\)"):
        A(torch.ones(8, 7))
    with pytest.raises(TypeError, match="floating"):
        A.T(torch.ones(6, 11, dtype=torch.int32))


def test_the_example_learns(capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples/unrolled_network.py"))
    losses = [float(word) for word in capsys.readouterr().out.split()[1::2]]
    assert losses[-1] < 0.2 * losses[0]


def test_the_manuals_example_runs():
    page = (Path(__file__).parents[2] / "docs/api.md").read_text()
    names = {}
    exec(page.split("```python")[-1].split("```")[0], names)
    project, images = names["project"], names["images"]
    assert torch.allclose(images.grad, 2 * project.T(project(images)), rtol=1e-4)
