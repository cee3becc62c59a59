"""What a matrix shows of itself, at a prompt and in a notebook."""

from __future__ import annotations

import html
import os
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ._decisions import keywords_of
from ._library import Call, PathLike

if TYPE_CHECKING:
    from ._matrix import Matrix


class Drawing:
    """A picture that a notebook shows. `svg` is its text."""

    def __init__(self, svg: str) -> None:
        self.svg = svg

    def _repr_svg_(self) -> str:
        return self.svg

    def __repr__(self) -> str:
        return "<a drawing, which a notebook shows; draw(path) writes one as .png or .svg>"


def describe(matrix: Matrix) -> dict[str, Any]:
    with Call() as call:
        return call.json("matrix_describe", matrix._handles["matrix"])


def draw(matrix: Matrix, path: PathLike | None) -> Drawing | None:
    if path is not None:
        with Call() as call:
            call("matrix_draw", matrix._handles["matrix"], os.fsencode(path))
        return None
    with tempfile.TemporaryDirectory() as folder:
        draw(matrix, Path(folder) / "geometry.svg")
        return Drawing((Path(folder) / "geometry.svg").read_text())


def _times(sizes: Iterable[int]) -> str:
    return " x ".join(map(str, sizes))


def _rounded(count: float, units: Iterable[str], digits: int = 3) -> str:
    count = float(f"{count:.{digits}g}")
    for unit in units:
        if count < 999.5:
            return f"{count:.3g}{unit}"
        count /= 1000
    return f"{1000 * count:.0f}{unit}"


def _spell(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"[{value.size} numbers]"
    return f"{value:.6g}" if isinstance(value, float) else repr(value)


def _kind(matrix: Matrix, facts: dict[str, Any]) -> str:
    recipe = facts.get("recipe")
    if recipe is None:
        return "made of other matrices" if hasattr(matrix, "parts") else "imported"
    return ", ".join(recipe[key] for key in ("geometry", "scanner", "model") if key in recipe)


def _symmetries(facts: dict[str, Any]) -> str:
    if facts["symmetries"] <= 1 and not facts["axial_shifts"]:
        return "none used"
    return f"{facts['symmetries']}-fold{', and axial shifts' if facts['axial_shifts'] else ''}"


def _size(facts: dict[str, Any]) -> str:
    """No weight is computed for it, so that of a geometry is an estimate."""
    counts, sizes = ("", " thousand", " million", " billion"), (" bytes", " kB", " MB", " GB")
    if "nonzeros" in facts:
        whole, stored = facts["nonzeros"], facts["stored_nonzeros"]
        return (
            f"{_rounded(whole, counts)} non-zeros, of which {_rounded(stored, counts)} are stored; "
            f"{_rounded(8 * whole, sizes)} as CSR"
        )
    stored = facts.get("estimated_stored_nonzeros")
    if stored is None:
        return "no stored weights"
    whole = stored * facts["rows"] / facts["stored_rows"]
    return (
        f"about {_rounded(whole, counts, 2)} non-zeros, of which {_rounded(stored, counts, 2)} are "
        f"computed; {_rounded(8 * whole, sizes, 2)} as CSR"
    )


def _rows(matrix: Matrix, facts: dict[str, Any]) -> dict[str, str]:
    rows = {
        "geometry": _kind(matrix, facts),
        "image": _times(matrix.image_shape),
        "data": _times(matrix.data_shape),
    }
    if not hasattr(matrix, "parts"):
        rows |= {"symmetries": _symmetries(facts), "size": _size(facts)}
    return rows


def as_text(matrix: Matrix) -> str:
    rows = "; ".join(f"{name}: {text}" for name, text in _rows(matrix, describe(matrix)).items())
    return f"<sysmat.Matrix {_times(matrix.shape)}; {rows}>"


def as_html(matrix: Matrix) -> str:
    facts = describe(matrix)
    rows = {"sysmat.Matrix": _times(matrix.shape)} | _rows(matrix, facts)
    drawing = None
    if "recipe" in facts:
        keywords = keywords_of(facts["recipe"])
        rows["keywords"] = ", ".join(f"{k}={_spell(value)}" for k, value in keywords.items())
        drawing = draw(matrix, None)
    cell = "style='text-align:left'"
    table = "".join(
        f"<tr><th {cell}>{name}</th><td {cell}>{html.escape(text)}</td></tr>"
        for name, text in rows.items()
    )
    return f"<div><table>{table}</table>{drawing.svg if drawing else ''}</div>"
