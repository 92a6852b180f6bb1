"""Installs, checks and times tvrestore on a GPU: `make gpu`.

Each stage is a process of its own with a time limit, so that a crash or a hang costs only that
stage. This file needs nothing but Python.
"""

import argparse
import contextlib
import datetime
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
WHEELS, SITE = ROOT / "gpu-wheels", ROOT / "build" / "gpu-site"
RESULTS = ROOT / "benchmarks" / "results" / "gpu"
REPORT, LOG, VERSION = "gpu-report.json", "gpu.log", 1
SHARES = {
    "install": 15,
    "primitives": 40,
    "tests": 100,
    "photograph": 30,
    "steps": 25,
    "calls": 110,
    "peers": 100,
    "sanitizer": 45,
}
"""In seconds, and in order. What a stage leaves of its time goes to the next."""
BENCHMARK = ("steps", "calls", "peers")
_TAIL = 4000
_FINDING = """
import cupy, json
runtime = cupy.cuda.runtime
assert runtime.getDeviceCount(), "CUDA counts no device"
name = runtime.getDeviceProperties(runtime.getDevice())["name"].decode()
print(json.dumps({"card": name, "cupy": cupy.__version__, "driver": runtime.driverGetVersion()}))
"""


class Skipped(Exception):
    pass


def environment(is_rehearsal: bool) -> dict[str, str]:
    """The checkout comes first, so that a change to it needs no new wheel."""
    folders = [ROOT, SITE] if WHEELS.is_dir() else [ROOT]
    if is_rehearsal:
        folders += [ROOT / "tests", ROOT / "tests" / "emulation" / "as_cupy"]
    path = os.pathsep.join(filter(None, [*map(str, folders), os.environ.get("PYTHONPATH")]))
    # That machine's own pytest plugins may need what it lacks.
    switches = ("PYTHONUNBUFFERED", "PYTHONUTF8", "PYTEST_DISABLE_PLUGIN_AUTOLOAD")
    return os.environ | {"PYTHONPATH": path} | dict.fromkeys(switches, "1")


def commands(stage: str, work: Path, is_rehearsal: bool) -> list[list[Any]]:
    def script(name: str, *words: str) -> list[Any]:
        return [sys.executable, "-m", f"benchmarks.gpu.{name}", *words, "--out", work, *quick]

    quick = ["--quick"] * is_rehearsal
    if stage == "install":
        if not (wheels := sorted(WHEELS.glob("*.whl"))):
            raise Skipped("there are no wheels, so this Python's own packages serve")
        shutil.rmtree(SITE, ignore_errors=True)
        options = "--no-index --no-deps --no-compile --no-cache-dir --disable-pip-version-check"
        code = "from tvrestore.backends import why_no_cpu; exit(why_no_cpu() or print('installed'))"
        pip = [sys.executable, "-m", "pip", "install", "--quiet", *options.split()]
        return [[*pip, "--target", SITE, *wheels], [sys.executable, "-c", code]]
    if stage == "tests":
        options = (
            "-m gpu -q --tb=short -p no:cacheprovider -n auto --maxprocesses=8 --dist=worksteal"
        )
        return [[sys.executable, "-m", "pytest", "-p", "xdist.plugin", *options.split()]]
    if stage == "sanitizer":
        if not (sanitizer := shutil.which("compute-sanitizer")):
            raise Skipped("compute-sanitizer is not installed")
        options = ["--error-exitcode", "1", "--report-api-errors", "no"]
        check = script("checks", "--part", "sanitized")
        return [[sanitizer, "--tool", tool, *options, *check] for tool in ("memcheck", "racecheck")]
    if stage in BENCHMARK:
        return [script("times", "--parts", stage)]
    return [script("checks", "--part", stage)]


def run_until(command: list[Any], deadline: float, variables: dict[str, str], log: Any) -> str:
    streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
    process = subprocess.Popen(command, cwd=ROOT, env=variables, start_new_session=True, **streams)
    try:
        return "FAILED" if process.wait(deadline - time.monotonic()) else "passed"
    except subprocess.TimeoutExpired:
        return "TIMED OUT"
    finally:
        if sys.platform != "win32":  # its children too, which would keep hold of the card
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
        process.kill()
        process.wait()


def tables_in(work: Path) -> dict[str, Any]:
    """All rows that were made, even of a table that was cut short."""
    tables: dict[str, Any] = {}
    for path in work.glob("rows.jsonl"):
        for line in map(json.loads, path.read_text(encoding="utf-8").split("\n")[:-1]):
            empty = {"header": line["header"], "tuning": line["tuning"], "rows": []}
            tables.setdefault(line["title"], empty)["rows"].append(line["row"])
    return tables


def run_stage(stage: str, deadline: float, is_rehearsal: bool) -> tuple[dict[str, Any], str]:
    """Its entry in the report, and all that it printed."""
    start, status = time.monotonic(), "passed"
    with tempfile.TemporaryDirectory() as folder:
        with (path := Path(folder, LOG)).open("w") as log:
            try:
                for command in commands(stage, Path(folder), is_rehearsal):
                    if status == "passed":
                        status = run_until(command, deadline, environment(is_rehearsal), log)
            except Skipped as why:
                status = "skipped"
                print(why, file=log)
        said = path.read_text(encoding="utf-8", errors="replace").replace(str(Path.home()), "~")
        tables = tables_in(Path(folder))
    last = (said.strip().splitlines() or [""])[-1]
    if last.startswith("|"):
        last = f"{sum(len(table['rows']) for table in tables.values())} rows"
    entry = {"status": status, "seconds": round(time.monotonic() - start, 1), "summary": last}
    entry["ended"] = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
    return entry | {"tables": tables, "output": "" if is_fine(entry) else said[-_TAIL:]}, said


def is_fine(entry: dict[str, Any]) -> bool:
    return entry["status"] in ("passed", "skipped")


def find_gpu(is_rehearsal: bool) -> dict[str, Any]:
    """Ends the job if there is none: with a failure only if the driver knows of one."""
    # The stand-in needs what is not installed yet.
    if is_rehearsal:
        return {"card": "stand-in", "cupy": "stand-in", "driver": 0}
    found = subprocess.run([sys.executable, "-c", _FINDING], capture_output=True, text=True)
    if not found.returncode:
        return json.loads(found.stdout.splitlines()[-1])
    why = (found.stderr.strip().splitlines() or ["it crashed"])[-1]
    if shutil.which("nvidia-smi") and not subprocess.call(["nvidia-smi", "-L"]):
        sys.exit(f"There is a GPU, but CuPy cannot use it ({why}). See docs/gpu.md.")
    print("There is no GPU here, so there is nothing to run.")
    sys.exit(0)


def run_job(stages: list[str], seconds: float, out: Path, is_rehearsal: bool) -> bool:
    deadline = time.monotonic()
    machine = find_gpu(is_rehearsal) | {"python": sys.version.split()[0], "cores": os.cpu_count()}
    report = {"version": VERSION, "rehearsal": is_rehearsal, "machine": machine, "stages": {}}
    out.mkdir(parents=True, exist_ok=True)
    if (out / REPORT).exists():  # a stage that is run alone leaves the others' figures
        earlier = json.loads((out / REPORT).read_text(encoding="utf-8"))
        report["stages"] = earlier["stages"] if earlier["machine"] == machine else {}
    with (out / LOG).open("w", encoding="utf-8") as log:
        for stage in stages:
            print(f"== {stage}", flush=True)
            deadline += seconds * SHARES[stage] / sum(SHARES[name] for name in stages)
            entry, said = run_stage(stage, deadline, is_rehearsal)
            print(f"== {stage}\n{said}", file=log, flush=True)
            print(said if stage in BENCHMARK else entry["output"], end="", flush=True)
            report["stages"][stage] = entry
            (out / REPORT).write_text(json.dumps(report, indent=1), encoding="utf-8")
    print(f"\nOn {machine['card']}:")
    for stage in stages:
        entry = report["stages"][stage]
        print(f"  {stage:12}{entry['status']:10}{entry['seconds']:6.0f} s  {entry['summary'][:90]}")
    print(f"The report is {out / REPORT}, and all that was printed is in {LOG} beside it.")
    return all(is_fine(report["stages"][stage]) for stage in stages)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stages", nargs="*", help=f"all, or some of: {' '.join(SHARES)} benchmark")
    parser.add_argument("--out", type=Path, help="the folder for the report")
    parser.add_argument(
        "--seconds", type=float, default=sum(SHARES.values()), help="for all stages"
    )
    parser.add_argument(
        "--rehearse", action="store_true", help="tiny sizes, on a stand-in for CuPy"
    )
    given = parser.parse_args()
    if unknown := set(given.stages) - {*SHARES, "benchmark"}:
        parser.error(f"there is no stage {', '.join(sorted(unknown))}")
    asked = {"install", *(given.stages or SHARES), *BENCHMARK * ("benchmark" in given.stages)}
    out = given.out or (RESULTS.with_name("gpu-rehearsal") if given.rehearse else RESULTS)
    stages = [stage for stage in SHARES if stage in asked]
    sys.exit(not run_job(stages, given.seconds, out.resolve(), given.rehearse))


if __name__ == "__main__":
    main()
