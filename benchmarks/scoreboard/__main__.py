"""Prints the scoreboard, of which docs/sensors.md has a summary."""

import argparse

import numpy as np

from benchmarks.report import table, verdict
from benchmarks.scoreboard import cases, plants, recordings, scores


def healthy(loops, samples):
    groups = {
        "Sensors that nobody described": (cases.HABITS, False),
        "The same, described": (cases.HABITS, True),
        "Friction": (cases.FRICTION, False),
        "Noise and wrong models": (cases.MODELS, False),
    }
    for title, (group, described) in groups.items():
        found = {name: scores.healthy(group[name], loops, samples, described) for name in group}
        header = ["", "samples", "false alarms", "worst cost over no checks", "mean error"]
        table(title, header, [[name, *score] for name, score in found.items()])
        total, alarms, costs, _ = np.array(list(found.values())).T
        verdict("control within 10% of that with no checks", costs.max(), costs.max() <= 1.1)
        if described or group is cases.FRICTION:
            verdict(f"no false alarm in {total.sum():,.0f} samples", alarms.sum(), not alarms.any())


def faults(loops):
    rows = []
    for name, make in cases.FAULTS.items():
        delays, late, harm, cost = scores.faulty(make, loops, described=True)
        caught = delays[np.isfinite(delays)]
        missed = int(np.isinf(late).sum())
        figures = np.median(caught), caught.max(), np.median(late), np.median(harm), harm.max()
        rows.append([name, len(caught), missed, *figures, cost])
    header = ["", "alarmed", "missed, and matters", "median delay", "longest"]
    header += ["median delay once it matters", "median harm until then", "worst"]
    table(f"Faults on {len(loops)} loops", [*header, "cost over no checks"], rows)


def cycles(loops, samples):
    rows = []
    for name, make in cases.CYCLES.items():
        periods = scores.periods_to_alarm(make, loops, samples)
        rows.append([name, len(periods), int((periods <= 5).sum()), int(np.isinf(periods).sum())])
    table("Lasting cycles", ["", "loops that cycle", "alarmed in five periods", "never"], rows)
    rows = [
        [name, *scores.false_cycles(make, loops, samples)] for name, make in cases.NO_CYCLES.items()
    ]
    table("No cycles", ["", "samples", "oscillation or off_target"], rows)


def main():
    parser = argparse.ArgumentParser("python -m benchmarks.scoreboard", description=__doc__)
    parser.add_argument("--loops", type=int, default=10)
    parser.add_argument("--samples", type=int, default=2500, help="of each healthy run")
    parser.add_argument("--seed", type=int, default=0, help="of the plants")
    parser.add_argument(
        "--log", nargs=2, action="append", metavar=("CONFIG", "CSV"), help="score only these logs"
    )
    options = parser.parse_args()
    if options.log:
        found = [(log, *recordings.alarms_in(config, log)) for config, log in options.log]
        rows = [[log, count, str(dict(alarms) or "none")] for log, count, alarms in found]
        table("Recordings", ["", "samples", "alarms about sensors"], rows)
        return
    loops = plants.loops(options.loops, options.seed)
    healthy(loops, options.samples)
    faults(loops)
    cycles(loops, options.samples)


main()
