"""Reruns the benchmarks, and rewrites the tables and pictures of the README and the docs.

A table stands between `<!-- figure: TITLE -->` and `<!-- end -->`. Each benchmark's are rewritten as
soon as it ends, so a run can be taken up again with the names of the rest.
"""

import argparse
import importlib.util
import json
import platform
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

from benchmarks.gpu import job
from benchmarks.harness.tables import STORE, markdown
from benchmarks.scenes import wallpapers
from tvrestore.support.host import available_cpus

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "benchmarks" / "results"
BENCHMARKS = {
    "photographs": "--data DATA",
    "blind": "--data DATA --sharp SHARP",
    "varying": "--data DATA --scenes SCENES",
    "weights": "--data DATA",
    "tuned_peers": "--data DATA",
    "refinement": "--data DATA",
    "stars": "--data DATA",
    "microscopy": "--data DATA",
    "calls": "",
    "races": "",
    "kernels": "",
    "scaling": "",
    "large": "",
    "counts": "",
    "gpu": "",
    "pictures": "",
    "proximal_ama": "--data DATA",
    "pmm": "--data DATA",
    "ppg": "--sizes 3 --instances 3",
    "peers": "",
}
PEERS = (
    "bm3d",
    "photutils",
    "prox_tv",
    "pyproximal",
    "RedLionfishDeconv",
    "scico",
    "sigpy",
    "sporco",
)
MARKED = re.compile(r"<!-- figure: (.+?) -->(.*?)<!-- end -->", re.DOTALL)


def script_of(name: str) -> str:
    (path,) = ROOT.glob(f"benchmarks/*/{'times' if name == 'gpu' else name}.py")
    return path.relative_to(ROOT).as_posix()


def command_of(name: str) -> list[str]:
    """To run in the checkout's root."""
    return [sys.executable, "-m", script_of(name).removesuffix(".py").replace("/", ".")]


def pages(root: Path) -> list[Path]:
    return [root / "README.md", *sorted((root / "docs").glob("*.md"))]


def gpu_verdicts(report: dict[str, Any]) -> dict[str, str]:
    card, stages = report["machine"]["card"], report["stages"]
    others = [name for name in job.SHARES if stages.get(name, {}).get("status") != "passed"]
    passed = (
        f"These stages did not run or pass: {', '.join(others)}."
        if others
        else "Every stage passed."
    )
    versions = "CuPy {cupy}, CUDA driver {driver}, Python {python}".format(**report["machine"])
    return {
        "GPU verdict": f"`make gpu` last ran on: {card} ({versions}). {passed}",
        "GPU in brief": f"the code has run on one card, {card}",
    }


def publish_gpu(path: Path, root: Path) -> None:
    """It is made on another machine, by `make gpu`."""
    report = json.loads(path.read_text(encoding="utf-8"))
    if report["rehearsal"]:
        raise ValueError(f"{path} is of a rehearsal, which measures no GPU")
    origin = "From `benchmarks/gpu/times.py`, on {card} with {cores} cores.".format(
        **report["machine"]
    )
    texts = {
        title: as_shown(table | {"text": markdown(table["header"], table["rows"])}, origin)
        for stage in report["stages"].values()
        for title, table in stage["tables"].items()
        if table["tuning"]
    }
    rewrite(root, texts | gpu_verdicts(report))


def machine() -> str:
    listing = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", listing.read_text() if listing.exists() else "")
    processor = named[1] if named else platform.processor() or platform.machine()
    processor = re.sub(r"\((R|TM)\)| (\d+-Core )?Processor| CPU", "", processor)
    return f"{available_cpus()} cores ({processor}, {platform.system()})"


def as_shown(figure: dict[str, Any], origin: str) -> str:
    if figure["tuning"] is None:
        return str(figure["text"])
    return f"\n\n{figure['text']}\n\n*{origin} {figure['tuning']}*\n\n"


def rewrite(root: Path, texts: dict[str, str]) -> None:
    """Nothing is changed unless each has exactly one place."""
    before = {page: page.read_text(encoding="utf-8") for page in pages(root)}
    places = [name for text in before.values() for name, _ in MARKED.findall(text)]
    if wrong := [name for name in texts if places.count(name) != 1]:
        raise ValueError(f"each figure needs one place in the docs, unlike {wrong}")

    def renewed(found: re.Match[str]) -> str:
        return f"<!-- figure: {found[1]} -->{texts.get(found[1], found[2])}<!-- end -->"

    for page, text in before.items():
        page.write_text(MARKED.sub(renewed, text), encoding="utf-8")


def publish(name: str, results: Path, root: Path) -> None:
    origin = f"From `{script_of(name)}`, on {machine()}."
    figures = map(json.loads, (results / STORE).read_text(encoding="utf-8").splitlines())
    rewrite(root, {figure["name"]: as_shown(figure, origin) for figure in figures})
    for picture in (root / "docs" / "images").iterdir():
        if (results / picture.name).exists():
            shutil.copy(results / picture.name, picture)


def run(name: str, data: Path) -> None:
    folders = {"DATA": data}
    if {"SCENES", "SHARP"} & set(BENCHMARKS[name].split()):
        folders["SHARP"], folders["SCENES"] = wallpapers.fetched(RESULTS / "wallpapers")
    words = [folders.get(word, word) for word in BENCHMARKS[name].split()]
    subprocess.run([*command_of(name), *words, "--out", RESULTS / name], check=True, cwd=ROOT)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"all, or some of: {' '.join(BENCHMARKS)}")
    parser.add_argument("--data", type=Path, help="the folder of real data; see docs/benchmarks.md")
    parser.add_argument(
        "--stored", action="store_true", help="use the last results, and run nothing"
    )
    parser.add_argument("--report", type=Path, help="of `make gpu`; by default, the last one here")
    given = parser.parse_args()
    names = given.names or list(BENCHMARKS)
    if unknown := set(names) - set(BENCHMARKS):
        parser.error(f"there is no benchmark {', '.join(sorted(unknown))}")
    if "gpu" in names:
        names.remove("gpu")
        report = given.report or job.RESULTS / job.REPORT
        if report.exists():
            publish_gpu(report, ROOT)
        elif given.report or given.names:
            parser.error(f"there is no {report}; `make gpu` writes it")
    if names and not given.stored:
        # Without these a benchmark leaves out rows, or takes stand-ins, which the docs do not describe.
        needy = [name for name in names if "DATA" in BENCHMARKS[name]]
        if needy and not (given.data and given.data.is_dir()):
            parser.error(f"{', '.join(needy)} need the folder of real data; see docs/benchmarks.md")
        if missing := [peer for peer in PEERS if not importlib.util.find_spec(peer)]:
            parser.error(f"`make bench-setup` installs what is missing: {', '.join(missing)}")
    for name in names:
        if not given.stored:
            run(name, given.data and given.data.resolve())
        publish(name, RESULTS / name, ROOT)


if __name__ == "__main__":
    main()
