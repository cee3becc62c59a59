"""Interfile."""

import numpy as np
import pytest


def test_interfile_defaults_and_spellings(sm, array):
    array.astype(">u2").tofile(sm.folder / "the image.v")
    sizes = "".join(f"!Matrix_Size [{i + 1}] := {n}\r\n" for i, n in enumerate(array.shape[::-1]))
    header = "!INTERFILE :=\r\n; a comment\r\nNAME OF DATA FILE:=\tthe image.v\r\n" + sizes
    header += "number of bytes per pixel := 2\r\nimage scaling factor[1] := 0,5\r\n"
    (sm.folder / "a.hv").write_bytes(header.encode("utf-16"))
    assert np.array_equal(sm.read("a.hv"), array / 2)


@pytest.mark.parametrize("name", ["a;b.hv", "a\nb.hv", " a.hv", "folder.hv"])
def test_a_name_that_cannot_be_written_is_refused_before_the_data_are_read(sm, name):
    (sm.folder / "folder.v").mkdir()
    message = sm.fails("sysmat-solve", data="absent.hs", output=name, status=(1, 2))
    assert ("folder.v" if name == "folder.hv" else "cannot name a file") in message
    assert "absent" not in message
