"""`Controller.step` beside the solver libraries, on the same closed-loop states."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.modelling import Cvxpy
from benchmarks.peers import Clarabel, libraries
from benchmarks.report import table, verdict
from benchmarks.scenarios import CIRCLES, HOPS, JUMPS, Product, race, record, tuned

CASES = {
    "HMPC": ("ball", JUMPS),
    "MPCT": ("ball-mpct", JUMPS),
    "Periodic, set-points": ("ball-periodic", JUMPS),
    "Periodic, circles": ("ball-periodic", CIRCLES),
    "Standard MPC": ("ball-standard", HOPS),
}
OURS, COLD = "mpctrack", "mpctrack, cold"
CHART = Path("build/benchmarks/speed.png")


def compare(title, preset, references):
    """Returns the mean microseconds of each contender."""
    scenario = record(tuned(preset), references)
    assert set(scenario.statuses) == {"optimal"}
    exact = Clarabel(scenario, "sparse", tolerance=1e-13).run()[1]
    contenders = {OURS: Product(scenario), COLD: Product(scenario, cold=True)} | libraries(scenario)
    if scenario.config.tuning.kind == "standard":
        contenders |= {"CVXPY": Cvxpy(scenario)}
    rows, means = [], {}
    for name, (seconds, moves) in race(contenders).items():
        mean = means[name] = 1e6 * seconds.mean()
        p99, worst = 1e6 * np.percentile(seconds, [99, 100])
        rows.append([name, mean, p99, worst, np.abs(moves - exact).max(), mean / means[OURS]])
    header = ["", "mean us", "p99 us", "worst us", "error in u", "mean / ours"]
    table(title, header, sorted(rows, key=lambda row: row[1]))
    verdict("error in u at most 1e-5", rows[0][4], rows[0][4] <= 1e-5)
    verdict("cold / warm above 1", means[COLD] / means[OURS], means[COLD] > means[OURS])
    return means


def relaxed_steps():
    """The same jumps, with the ball kicked now and then."""

    def kick(k, x):
        return x + np.eye(8)[1 if k % 80 < 40 else 5] * (k % 40 == 30) * -np.copysign(0.25, x[0])

    rows = []
    for preset in ("ball", "ball-mpct", "ball-periodic"):
        scenario = record(tuned(preset), JUMPS, disturb=kick)
        micros = 1e6 * race({OURS: Product(scenario)})[OURS][0]
        relaxed, optimal = (micros[scenario.statuses == s] for s in ("relaxed", "optimal"))
        rows.append(
            [preset, len(relaxed), relaxed.max(), optimal.max(), relaxed.max() / optimal.max()]
        )
    table("Relaxed steps", ["", "steps", "worst us", "worst optimal us", "ratio"], rows)
    worst = max(row[-1] for row in rows)
    verdict("slowest relaxed / slowest optimal at most 10", worst, worst <= 10)


def draw(results):
    figure = Figure(figsize=(9, 6), layout="constrained")
    panels = figure.subplots(3, 2, sharex=True).ravel()
    for axes, (title, means) in zip(panels, results.items(), strict=False):
        best = {}
        for name, mean in sorted(means.items(), key=lambda item: item[1]):
            best.setdefault(name.partition(",")[0], mean)
        colours = ["#0072b2" if name == OURS else "#999999" for name in best]
        bars = axes.barh(list(best), list(best.values()), color=colours)
        axes.bar_label(bars, [f"{mean:,.0f}" for mean in best.values()], padding=3, fontsize=8)
        axes.set(xscale="log", xlim=(3, 3e5), title=title)
        axes.invert_yaxis()
        axes.tick_params(labelbottom=True, labelsize=8)
        axes.spines[["top", "right"]].set_visible(False)
    panels[-1].set_axis_off()
    figure.supxlabel("mean microseconds per step; each library in the faster of its forms")
    CHART.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(CHART, dpi=100)
    print(f"\nThe chart is {CHART}")


def main():
    results = {}
    for title, case in CASES.items():
        means = results[title] = compare(title, *case)
        lead = min(t for name, t in means.items() if not name.startswith(OURS)) / means[OURS]
        if title != "Standard MPC":
            wanted = 50 if title == "HMPC" else 1
            verdict(f"fastest library / ours at least {wanted}", lead, lead >= wanted)
    relaxed_steps()
    draw(results)


if __name__ == "__main__":
    main()
