"""Folders among the inputs: what each is taken for, and the line that says so."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from tvrestore.cli.batch import names_a_file
from tvrestore.cli.inputs import Reader
from tvrestore.cli.runtime import say
from tvrestore.io.faults import reading
from tvrestore.io.image import Image
from tvrestore.workflows.folders import Photographs, is_plain_folder, photographs_in


def _some(paths: Sequence[Path]) -> str:
    return ", ".join([path.name for path in paths[:3]] + ["..."] * (len(paths) > 3))


class Inputs:
    """`paths` has each photograph in the place of its folder, unless all must go into one file."""

    def __init__(self, typed: Sequence[Path], output: str | None, read: Reader) -> None:
        self._read, self._pages, self.paths = read, set[Path](), list[Path]()
        self.output = output
        for path in typed:
            found = self._photographs_in(path)
            if found is None or output is None or names_a_file(output):
                self.paths.append(path)
                self._pages |= {path} if found else set()
                continue
            self.paths += found.paths
            self.output = f"{output}/"
            count = len(found.paths)
            skipped = (
                f"; passed over what is no picture, or is a folder ({_some(found.others)})"
                * bool(found.others)
            )
            say(
                f"{path}: took it for {count} photograph{'s' * (count > 1)}, one by one{skipped}; "
                "if they are the slices of a stack, pass --axes ZYX, or ZYXS for colour",
                err=True,
            )

    def _photographs_in(self, path: Path) -> Photographs | None:
        """Axes that name a depth or a time leave no doubt."""
        if (
            not is_plain_folder(path)
            or self._read.series
            or set((self._read.axes or "").upper()) - set("YXS")
        ):
            return None
        with reading(path):
            return photographs_in(path, self._read.max_pixels)

    def read(self, path: Path, lazy: bool = False) -> tuple[Image, list[str]]:
        """With what to say, if it is a folder."""
        image = self._read(path, lazy)
        if not is_plain_folder(path):
            return image, []
        count = image.data.shape[max(image.axes.find("Z"), 0)]
        if path in self._pages:
            return image.replace(axes=image.axes.replace("Z", "I")), [
                f"took the folder for {count} photographs, each a page; for a stack, pass --axes "
                f"{image.axes}"
            ]
        return image, [
            f"took the folder for one stack of {count} slices; to restore them one by one, "
            f"give {path / '*'}"
        ]
