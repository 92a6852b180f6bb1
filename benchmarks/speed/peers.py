"""Whole calls to equal accuracy, beside other libraries on the CPU. Needs `make bench-setup`."""

import itertools
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from benchmarks.harness.common import arguments
from benchmarks.harness.tables import Tuning, headline, table
from benchmarks.speed.racing import HEADER, TIMES, rows
from benchmarks.speed.rivals import races
from benchmarks.speed.usual_call import usual_rows


def plot(found: list[list[Any]], path: Path) -> None:
    names, sides, peers = (list(dict.fromkeys(row[i] for row in found)) for i in (0, 1, 3))
    figure = Figure((3 * len(names), 2.5 * len(sides)), layout="constrained")
    panels = figure.subplots(len(sides), len(names), squeeze=False, sharey=True)
    for axes, (side, name) in zip(panels.flat, itertools.product(sides, names), strict=True):
        here = [row for row in found if row[:2] == [name, side]]
        curves = {peer: {float(r[2]): r[6] for r in here if r[3] == peer} for peer in peers}
        curves = {"tvrestore": {float(row[2]): row[7] for row in here}} | curves
        for colour, (library, curve) in enumerate(curves.items()):
            if curve:
                axes.loglog(list(curve.values()), list(curve), f"C{colour}o-", label=library)
        axes.set(title=f"{name}, {side}²", xlabel="seconds", ylim=(5e-5, 3e-2), visible=bool(here))
        axes.tick_params(which="minor", labelbottom=False)
        if here:
            axes.legend(fontsize="x-small", ncols=2, loc="upper center")
    figure.supylabel("(F − F*) / F*")
    figure.savefig(path, dpi=80)


if __name__ == "__main__":
    jobs = list(races(16))
    given = arguments(
        __doc__,
        jobs={"nargs": "+", "default": jobs, "choices": jobs},
        sides={"nargs": "+", "type": int, "default": [512, 2048]},
        longest={"type": float, "default": 60, "help": "seconds for a peer's run at a larger size"},
    )
    sides = [48] if given.quick else given.sides
    shown, kept = itertools.tee(rows(races, sides, given.jobs, (1e-3, 1e-4), given.longest))
    table("Time to accuracy", HEADER, shown, Tuning.ALIKE)
    plot(list(kept), given.out / "time-to-accuracy.png")
    if given.jobs == jobs:
        usual = list(usual_rows(sides))
        header = ["blur", "side, pixels", "peer", "peer, dB", "ours, dB", *TIMES]
        table("The usual call beside peers", header, usual, Tuning.ALIKE)
        ratios = [row[-1] for row in usual]
        headline("times as fast", f"{min(ratios):.1f} to {max(ratios):.0f}")
