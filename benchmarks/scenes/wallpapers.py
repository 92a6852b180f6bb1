"""Sharp pictures that no constant was chosen on: the wallpapers of three Debian packages."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

PACKAGES = ("lomiri-wallpapers-16.04", "mate-backgrounds", "plasma-workspace-wallpapers")
IN_FOCUS = (
    "aitzgorri",
    "Dragonfly",
    "EveningGlow",
    "life",
    "OneStandsOut",
    "Path",
    "picosdeeuropa",
    "Picture_0B",
)
"""Those that stand for the truth. All are sharp from edge to edge, but for Dragonfly's foliage."""
_SIDE = 1024


def _name(path: Path) -> str:
    """Plasma names the folder, and Lomiri adds the author."""
    return path.parents[2].name if "contents" in path.parts else path.stem.partition("_by_")[0]


def fetched(folder: Path) -> tuple[Path, Path]:
    """The folders of all, and of those that are in focus. They are kept for the next run."""
    everything, in_focus = folder / "all", folder / "in focus"
    if len(list(in_focus.glob("*.png"))) == len(IN_FOCUS):
        return everything, in_focus
    if not shutil.which("apt-get"):
        sys.exit(f"the scenes come from Debian's {', '.join(PACKAGES)}, and there is no apt-get")
    for one in (everything, in_focus):
        one.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as work:
        subprocess.run(["apt-get", "download", *PACKAGES], cwd=work, check=True)
        for package in list(Path(work).glob("*.deb")):
            subprocess.run(["dpkg-deb", "--extract", package, work], check=True)
        for path in sorted(Path(work).rglob("*.jpg")):
            if path.is_symlink() or path.stem == "screenshot":
                continue
            with Image.open(path) as file:
                image = file.convert("RGB")
            image.thumbnail((_SIDE, _SIDE), Image.Resampling.LANCZOS)
            image.save(everything / f"{_name(path)}.png")
    for name in IN_FOCUS:
        shutil.copy(everything / f"{name}.png", in_focus)
    return everything, in_focus
