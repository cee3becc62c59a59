"""Prints sysmat/_options.py from the manual, which comes from the one table of options.

sysmat manual | python bindings/python/make_options.py > bindings/python/sysmat/_options.py
"""

import json
import re
import sys

HEAD = '''"""The options, as types. ../make_options.py writes this file."""

# ruff: noqa: E501
# fmt: off
from os import PathLike
from typing import Literal, TypedDict

from numpy.typing import ArrayLike
'''
ROW = re.compile(r"^\| `(?:-o, )?--([a-z-]+) ?(.*?)` \| (.*) \|$", re.M)
MATRIX = [
    "Geometry",
    "PET scanners",
    "Imported matrices",
    "Factors of the model",
    "Storage",
    "Reading arrays",
    "Back ends",
]
SOLVE = [
    "Methods",
    "Corrections",
    "List mode",
    "Reading arrays",
    "Preparing projections",
    "Back ends",
    "export",
]
OWN = {"matrix", "save-recipe", "unit"}
EXPORT = {"type", "window"}


def type_of(value: str) -> str:
    if not value:
        return "bool"
    if re.fullmatch(r"[a-z0-9,|-]+", value) and "|" in value:
        return (
            f"Literal{json.dumps(value.split('|'))} | int"
            if value[0].isdigit()
            else f"Literal{json.dumps(value.split('|'))}"
        )
    if value == "LOW:HIGH":
        return "tuple[float, float] | str"
    if value.startswith(("A:B", "A[:B]", "START:END")):
        return "int | slice | range | tuple[float, float] | str"
    if value.startswith("LIST|none"):
        return "ArrayLike"
    if "FILE" in value:
        return "ArrayLike | PathLike[str]"
    if "x" in value or "," in value:
        return "ArrayLike"
    return "float | str" if re.search(r"[|:]|SIZE", value) else "float"


def main() -> None:
    parts = re.split(
        r"^#+ (.*)$", sys.stdin.read().replace("\\|", "|").replace("\\*", "*"), flags=re.M
    )
    rows = {title: ROW.findall(text) for title, text in zip(parts[1::2], parts[2::2], strict=True)}
    rows["own"] = [row for row in rows["sysmat-solve"] if row[0] in OWN]
    rows["export"] = [row for row in rows["sysmat-solve"] if row[0] in EXPORT]
    rows["map"] = [row for row in rows["Corrections"] if row[0].startswith("mu-")]
    scan = [*MATRIX[:4], *SOLVE, "own"]
    print(HEAD)
    rows["threads"] = [row for row in rows["Back ends"] if row[0] == "threads"]
    correction = ["Reading arrays", "Preparing projections"]
    classes = {
        "Matrix": [*MATRIX, "map"],
        "Solve": SOLVE,
        "Scan": scan,
        "Geometry": ["Geometry"],
        "Correction": correction,
        "Step": ["Geometry", *correction, "threads"],
    }
    for name, titles in classes.items():
        print(f"\nclass {name}Options(TypedDict, total=False):")
        for flag, value in {row[0]: row[1] for title in titles for row in rows[title]}.items():
            print(f"    {flag.replace('-', '_')}: {type_of(value)} | None")
        print()
    print("\nHELP = {")
    for flag, text in {row[0]: row[2] for title in scan + MATRIX for row in rows[title]}.items():
        print(f"    {json.dumps(flag.replace('-', '_'))}: {json.dumps(text)},")
    print("}")
    print("\n# Every flag, with the words that it takes as its value.")
    print("WORDS: dict[str, list[str]] = {")
    for flag, value in {row[0]: row[1] for listed in rows.values() for row in listed}.items():
        words = [word for word in value.split("|") if re.fullmatch(r"[a-z0-9-]+", word)]
        print(f"    {json.dumps(flag)}: {json.dumps(words)},")
    print("}")


if __name__ == "__main__":
    main()
