"""List mode and dynamic images."""

import os
from typing import Any

from numpy.typing import ArrayLike

from ._library import Call, Floats, PathLike, view_of
from ._matrix import Matrix


def info(source: PathLike, **options: Any) -> dict[str, Any]:
    """What ``sysmat info`` says of a file: an image's unit, corrections and times, or a list-mode
    file's counts, duration and scanner."""
    with Call() as call:
        return call.json("file_describe", os.fsencode(source), call.options(options))


def bin_events(
    events: ArrayLike | PathLike, matrix: Matrix | None = None, **options: Any
) -> Floats:
    """Sorts events into a PET scanner's sinograms; with ``frames``, those of each frame.

    Without a matrix, the scanner is that of the options or of the events' header.
    """
    with Call() as call:
        settings = call.options({"events": events} | options)
        handle = None if matrix is None else matrix._handles["matrix"]
        data = call.take_array("bin_events", handle, settings)
        call("options_check", settings, handle)
        return view_of(data).copy()


def region_means(image: ArrayLike, labels: ArrayLike) -> Floats:
    """Each region's mean as ``[frame, label - 1]``, with NaN for a label that no voxel has.

    `image` has the shape of `labels`, or is several such along its first axis.
    """
    with Call() as call:
        return view_of(
            call.take_array("region_means", call.array(image), call.array(labels))
        ).copy()
