"""The library speaks of flags. This makes its errors, warnings and notes speak of keywords."""

import os
import re
from collections import deque

from ._options import WORDS

# What the library was given, and may say again: a file's name can look like a flag.
_GIVEN: deque[str] = deque(maxlen=256)

_FLAG = re.compile(
    r"""
    `[^`]*`                                     # a command, which stays as it is
    | \(flag\)                                  # where a value came from
    | (?<=\ the\ )flags\b
    | (?<![^\s(]) --(?P<name>[a-z]+(?:-[a-z]+)*) (?![\w/-]|\.\w)
      (?: =(?P<switch>yes|no)\b
        | \ (?P<value>[\w+.-]*\w(?:[,:][\w+.-]*\w)*) (?=[.,;:)]*(?:\s|$))
      )?
    """,
    re.VERBOSE,
)
_NUMBERS = re.compile(r"[-+]?\.?\d[\d.,:xe+-]*")


# Advice that names a command, which takes no array.
_ADVICE = {"look at `sysmat center --sweep`": "compare slices about several axes"}
_OTHER_ORDER = "opposite rays agree with its axes taken as"


class Assumed(str):
    """A geometry that this package chose, and no keyword of the caller's."""


def about_assumed_geometry(note: str) -> tuple[str, bool]:
    """The note, and whether it is a warning: the frames of a cone may pass for swapped axes."""
    if _OTHER_ORDER in note:
        return f"{note}; the beam was taken as parallel, so give `geometry` if it is not", True
    return note.replace("geometry: parallel (flag)", "geometry: parallel (default)"), False


def keep_as_it_is(text: str) -> None:
    """Notes a text that goes to the library, and its folder, whose other files may be named."""
    for line in text.splitlines():
        for part in (line, line.rpartition(":")[0], os.path.dirname(line)):
            is_flag = part.startswith("--") and part[2:] in WORDS
            if "--" in part and not is_flag and part not in _GIVEN:
                _GIVEN.append(part)


def _as_value(name: str, text: str) -> str | None:
    """As Python spells it; None for a word of the sentence."""
    if text in WORDS[name]:
        return text if text.isdigit() else f'"{text}"'
    if not _NUMBERS.fullmatch(text):
        return None
    try:
        float(text)
    except ValueError:
        return f'"{text}"'
    return text


def _reword(found: re.Match[str]) -> str:
    name, value = found["name"], found["value"]
    if name is None:
        return {"(flag)": "(keyword)", "flags": "keywords"}.get(found[0], found[0])
    if name not in WORDS:
        return found[0]
    keyword = name.replace("-", "_")
    if found["switch"]:
        return f"{keyword}={found['switch'] == 'yes'}"
    if value is not None and (spelled := _as_value(name, value)):
        return f"{keyword}={spelled}"
    # A word such as "range" or "white" would be read as part of the sentence.
    before = found.string[: found.start()]
    if "_" not in keyword and before and not before.endswith("did you mean "):
        keyword = f"`{keyword}`"
    return keyword if value is None else f"{keyword} {value}"


def in_keywords(message: str) -> str:
    for of_programs, own in _ADVICE.items():
        message = message.replace(of_programs, own)
    given = sorted((text for text in tuple(_GIVEN) if text in message), key=len, reverse=True)
    pieces = re.split(f"({'|'.join(map(re.escape, given))})", message) if given else [message]
    pieces[::2] = [_FLAG.sub(_reword, piece) for piece in pieces[::2]]
    return "".join(pieces)
