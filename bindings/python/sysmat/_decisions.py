"""What a reconstruction, or the preparation of its data, decided."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._library import JOINED_BY_X, LISTS
from ._messages import in_keywords

_NO_CORRECTIONS = {"axes", "center", "found_center", "first_bin", "volume_angles"}


def _value_of(name: str, text: str) -> Any:
    if text in ("yes", "no"):
        return text == "yes"
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    with suppress(ValueError):
        if name in JOINED_BY_X:
            return tuple((int if name == "image" else float)(size) for size in text.split("x"))
        if name in LISTS:
            return np.array(text.split(","), float)
        if name == "crystals":
            return np.array(text.split(","), float).reshape(-1, 4)
    return text


def keywords_of(recipe: Mapping[str, str]) -> dict[str, Any]:
    """A recipe of the library's, as `generate` takes it."""
    named = {flag.replace("-", "_"): text for flag, text in recipe.items()}
    return {name: _value_of(name, text) for name, text in named.items()}


@dataclass(frozen=True, eq=False)
class Decisions:
    """What was given, read from the file or found from the data. What does not apply is None.

    Attributes
    ----------
    center
        The bin of the axis, in the data as they were given, which is how ``center=`` counts.
    grid, voxel_size
        In the order of the image's axes: ``(slice, row, col)`` or ``(row, col)``. A stack's slices
        are NaN thick where nothing says.
    unit
        Of lengths, and so what a CT image's values are per: ``"mm"`` unless another was given, or
        ``"bins"`` where no length is known.
    algorithm, subsets, iterations, beta
        The method. `iterations` counts those that were run.
    corrections
        The steps that were applied, with what was found for them, such as ``white``,
        ``background``, ``blank_views``, ``detector_roll``, ``beam_hardening`` or ``padding``.
    scatter_fractions
        With ``scatter="auto"`` in PET, one for each frame: the scatter's share of the counts less
        the randoms. It is NaN for a frame that has no such counts.
    geometry
        Keywords with which `generate` makes the matrix of the data, once cut and padded.
    notes
        The same in words, with the warnings.
    report
        All that ``report=`` would write, with the figures of each iteration.
    """

    center: float | None
    grid: tuple[int, ...] | None
    voxel_size: tuple[float, ...] | None
    unit: str | None
    algorithm: str | None
    subsets: int | None
    iterations: int | None
    beta: float | None
    corrections: dict[str, Any]
    geometry: dict[str, Any] = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)
    report: dict[str, Any] = field(repr=False)
    scatter_fractions: tuple[float, ...] | None = None


def decisions_of(report: dict[str, Any], notes: list[str]) -> Decisions:
    steps = report.get("preparation", {})
    sizes = [math.nan if size is None else float(size) for size in report.get("voxel_size", ())]
    fractions = [math.nan if x is None else float(x) for x in report.get("scatter_fractions", ())]
    numbered = [
        entry["iteration"] for entry in report.get("iterations", ()) if "iteration" in entry
    ]
    if "warnings" in report:
        report["warnings"] = [in_keywords(text) for text in report["warnings"]]
    return Decisions(
        center=steps.get("center"),
        grid=tuple(report["grid"]) if "grid" in report else None,
        voxel_size=tuple(reversed(sizes)) or None,
        unit=report.get("unit"),
        algorithm=report.get("algorithm"),
        subsets=report.get("subsets"),
        iterations=max(numbered, default=None),
        beta=report.get("beta"),
        corrections={name: value for name, value in steps.items() if name not in _NO_CORRECTIONS},
        geometry=keywords_of(report.get("recipe", {})),
        notes=tuple(notes),
        report=report,
        scatter_fractions=tuple(fractions) or None,
    )
