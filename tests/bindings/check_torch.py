"""sysmat.torch. These need PyTorch, so they run only when this file is named, as in .ci/run."""

import gc
import math
import runpy
from pathlib import Path

import pytest
import torch
from sysmat.torch import FBP, Projector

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
    with pytest.raises(TypeError, match="a tensor, not ndarray"):
        A(torch.ones(8, 8).numpy())
    with pytest.raises(TypeError, match="Sequential"):
        FILTERED @ A


def test_the_example_learns(capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples/unrolled_network.py"))
    losses = [float(word) for word in capsys.readouterr().out.split()[1::2]]
    assert losses[-1] < 0.2 * losses[0]


needs_func = pytest.mark.skipif(not hasattr(torch, "func"), reason="torch.func came with PyTorch 2")
FILTERED = FBP(A.matrix, filter="hann")


def dense_twin(module, shape):
    """The same map, from its values on a basis, in PyTorch's own operations."""
    columns = module(torch.eye(math.prod(shape)).reshape(-1, *shape))
    return lambda x: torch.tensordot(x, columns.reshape(*shape, *columns.shape[1:]), len(shape))


def transforms(apply, x, v):
    func = torch.func

    def loss(x):
        return apply(x).pow(3).sum()

    y, pull = func.vjp(apply, x)
    return {
        "vjp": pull(y)[0],
        "jvp": func.jvp(apply, (x,), (v,))[1],
        "grad": func.grad(loss)(x),
        "vmap": func.vmap(apply)(x),
        "vmap of an inner axis": func.vmap(apply, in_dims=2, out_dims=1)(x.permute(1, 2, 0)),
        "vmap of vmap": func.vmap(func.vmap(apply))(torch.stack([x, v])),
        "vmap of a constant": func.vmap(lambda one: apply(x[0]) * one.sum())(v),
        "vmap of grad": func.vmap(func.grad(loss))(x),
        "grad of vmap": func.grad(lambda x: func.vmap(loss)(x).sum())(x),
        "jvp of grad": func.jvp(func.grad(loss), (x,), (v,))[1],
        "grad of grad": func.grad(lambda x: func.grad(loss)(x).square().sum())(x),
        "grad of jvp": func.grad(lambda x: func.jvp(loss, (x,), (v,))[1])(x),
        "grad of vjp": func.grad(lambda y: pull(y)[0].square().sum())(y),
        "jacrev": func.jacrev(apply)(x[0]),
        "jacfwd": func.jacfwd(apply)(x[0]),
        "hessian": func.hessian(loss)(x[0]),
    }


@needs_func
@pytest.mark.parametrize(
    ("module", "shape"),
    [(A, (8, 8)), (A.T, (6, 11)), (2 * A.T @ A, (8, 8)), (FILTERED, (6, 11)), (FILTERED.T, (8, 8))],
    ids=["project", "backproject", "expression", "fbp", "its transpose"],
)
def test_torch_func_gives_what_it_does_for_a_dense_matrix(module, shape):
    x, v = torch.rand(2, 3, *shape, generator=torch.Generator().manual_seed(1))
    ours, theirs = (transforms(apply, x, v) for apply in (module, dense_twin(module, shape)))
    for name, expected in theirs.items():
        assert ours[name].shape == expected.shape, name
        assert (ours[name] - expected).norm() < 1e-4 * expected.norm(), name


def tracers():
    from torch.fx.experimental.proxy_tensor import make_fx

    return {
        "linearize": lambda module, x: torch.func.linearize(module, x)[1],
        "make_fx": lambda module, x: make_fx(lambda x: module(x))(x),
        "symbolic": lambda module, x: make_fx(lambda x: module(x), tracing_mode="symbolic")(x),
        "jit.trace": lambda module, x: torch.jit.trace(module, x),
        "export": lambda module, x: torch.export.export(module, (x,)).module(),
        "compile": lambda module, x: torch.compile(module, backend="aot_eager"),
    }


@needs_func
@pytest.mark.parametrize(
    "how", ["linearize", "make_fx", "symbolic", "jit.trace", "export", "compile"]
)
def test_a_traced_graph_follows_its_input_and_has_its_gradient(how):
    other = Projector(sysmat.generate(geometry="parallel", image=8, views=6, bins=11, center=4))
    for module, shape in ((A, (8, 8)), (other, (8, 8)), (FILTERED, (6, 11))):
        x, v = torch.rand(2, 3, *shape, generator=torch.Generator().manual_seed(4))
        traced = tracers()[how](module, x)
        traced(x)
        y = traced(v.requires_grad_())
        assert torch.allclose(y, module(v), atol=1e-5)
        (gradient,) = torch.autograd.grad(y.square().sum(), v)
        assert torch.allclose(gradient, 2 * module.T(y), rtol=1e-4, atol=1e-5)


@needs_func
def test_a_graph_that_outlives_its_matrix_says_so():
    module = 2 * A
    graph = tracers()["make_fx"](module, torch.ones(8, 8))
    del module
    gc.collect()
    with pytest.raises(ValueError, match="matrix of this traced graph is gone"):
        graph(torch.ones(8, 8))


@pytest.mark.parametrize(("module", "shape"), [(A, (2, 8, 8)), (FILTERED, (2, 6, 11))])
def test_gradcheck(module, shape):
    x = torch.rand(shape, dtype=torch.float64, generator=torch.Generator().manual_seed(2))
    # The maps are linear and in float32, so a long step is both exact and needed.
    assert torch.autograd.gradcheck(
        module, x.requires_grad_(), eps=1, atol=1e-5, check_forward_ad=True
    )


def test_fbp_is_that_of_solve_and_its_result_can_be_changed_in_place():
    y = torch.rand(6, 11, generator=torch.Generator().manual_seed(3)).requires_grad_()
    expected = sysmat.solve(A.matrix, y.detach().numpy(), algorithm="fbp", filter="hann")
    image = FILTERED(y)
    assert torch.allclose(image, torch.from_numpy(expected), atol=1e-6)
    image.mul_(2).sum().backward()
    assert torch.allclose(y.grad, FILTERED.T(torch.full((8, 8), 2.0)))
    assert FILTERED(torch.ones(0, 6, 11)).shape == (0, 8, 8)
    with pytest.raises(ValueError, match="needs a parallel, fan or cone geometry"):
        FBP(2 * A.matrix)


@needs_func
def test_the_manuals_examples_run():
    page = (Path(__file__).parents[2] / "docs/python.md").read_text().split("## PyTorch")[1]
    names = {}
    exec("".join(block.split("```")[0] for block in page.split("```python")[1:]), names)
    project, fbp, images = names["project"], names["fbp"], names["images"]
    error = fbp(project(images)) - images
    assert torch.allclose(images.grad, 2 * (project.T(fbp.T(error)) - error), atol=1e-4)
    assert torch.allclose(names["gradients"], images.grad, atol=1e-4)
