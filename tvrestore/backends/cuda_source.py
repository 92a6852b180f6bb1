"""The CUDA modules as NVRTC gets them."""

from __future__ import annotations

import functools
import re
from pathlib import Path
from typing import NamedTuple

REGISTERS = 48
"""For a thread, with which five blocks share a multiprocessor."""
_INCLUDE = re.compile(r'^#include "(.+)"$', re.MULTILINE)


def _kernel_folder() -> Path:
    here = Path(__file__).resolve().parent
    installed = here / "kernels"
    return installed if installed.is_dir() else here.parents[1] / "kernels"


@functools.cache
def source(file: str) -> str:
    """The file with its headers pasted in: CuPy's cache would not notice a changed header."""
    seen: set[Path] = set()

    def expand(path: Path) -> str:
        if path in seen:
            return ""
        seen.add(path)
        text = path.read_text(encoding="utf-8").replace("#pragma once\n", "")
        return _INCLUDE.sub(lambda match: expand((path.parent / match[1]).resolve()), text)

    return expand(_kernel_folder() / "cuda" / f"{file}.cu")


class Module(NamedTuple):
    """One compilation. Modules are small, so that a first call compiles only what it uses."""

    file: str
    itemsize: int
    dims: int = 0
    joint: bool = False
    """Whether the channels may share their norm."""
    wide: bool = False
    """Indices of 64 bits, for arrays of a billion elements."""

    @property
    def is_lean(self) -> bool:
        """Whether it is held to `REGISTERS`. The others would spill."""
        is_heavy = self.file == "groups" or (self.joint and self.dims == 3)
        return self.itemsize == 4 and not (self.wide or is_heavy)

    @property
    def code(self) -> str:
        return source(self.file)

    @property
    def options(self) -> tuple[str, ...]:
        real = "float" if self.itemsize == 4 else "double"
        more = [] if self.wide else ["-DTV_INDEX=int"]
        if self.is_lean:
            more.append(f"-DTV_REGISTERS={REGISTERS}")
        return (
            "--std=c++17",
            f"-DTV_REAL={real}",
            f"-DTV_DIMS={self.dims}",
            f"-DTV_JOINT={self.joint:d}",
            *more,
        )


ALL_MODULES = tuple(
    Module(file, itemsize, dims, joint)
    for itemsize in (4, 8)
    for file, ranks in (
        ("pointwise", (0,)),
        ("blur", (0,)),
        ("transform", (0,)),
        ("stencil", (1, 2, 3)),
        ("groups", (2, 3)),
    )
    for dims in ranks
    for joint in (False, True)[: 1 + (file == "stencil")]
)
