"""Pictures and curves."""

from xml.etree import ElementTree

import numpy as np
from PIL import Image
from reference import PARALLEL


def test_pictures(sm):
    def picture(source, **options):
        sm.run("sysmat", "picture", source, output="p.png", **options)
        return np.asarray(Image.open(sm.folder / "p.png")).astype(int)

    volume = np.zeros((7, 9, 11))
    volume[3, 4, 5] = 1
    assert np.argwhere(picture(sm.save("v.npy", volume)) == 255).tolist() == [
        [4, 5],
        [4, 20],
        [4, 34],
    ]
    a, b = (
        sm.save("a.npy", np.array([[1.0, 2], [3, 4]])),
        sm.save("b.npy", np.array([[0.0, 3], [3, 4]])),
    )
    red, blue, white, _ = picture(a, minus=b).reshape(4, 3)
    assert (red.argmax(), blue.argmax(), white.min()) == (0, 2, 255)
    matrix = sm.matrix(**PARALLEL)
    assert np.array_equal(picture("A.smx") == 0, matrix.toarray() > 0)


def test_curves_are_well_formed_svg(sm):
    x = sm.phantom(image=24, save_regions="labels.npy")
    y = sm.project(x, sm.gen(**PARALLEL))
    names = ["mlem.json", "<b>&'.json"]
    for name in names:
        sm.solve(y, reference=x, regions="labels.npy", report=name, iterations=6)
    sm.run("sysmat", "plot", *names, figure="2.contrast", against="ssim", output="c.svg")
    nodes = list(ElementTree.parse(sm.folder / "c.svg").iter())
    assert "<b>&'" in [node.text for node in nodes]
    assert sum(node.get("d", "").count("L") == 5 for node in nodes) == 2
    assert "nonsense" in sm.fails("sysmat", "plot", *names, figure="nonsense", output="d.svg")
