"""How far `mpctrack identify` can be trusted: on seeded logs, on public ones, and in its time.

python -m benchmarks.identification [intervals [LOGS] | public FOLDER | time]
"""

import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.report import table, verdict
from mpctrack.identify.fitting import fit_model
from mpctrack.identify.reading import read_log
from tests.support.logs import hard_log, lags, log_of, noise, response, steps

SHARE = 0.7  # of a public log that is fitted
ARX_ORDER = 4
# File: the rig, its inputs, its measured disturbances and its outputs.
PUBLIC = {
    "two_heaters.txt": ("TCLab, 1 s", "2,3", "", "4,5"),
    "two_heaters_3s.txt": ("TCLab, 3 s", "2,3", "", "4,5"),
    "step_test.csv": ("TCLab, one step", "Q1", "", "T1,T2"),
    "one_heater.csv": ("One heater", "voltage", "", "temperature"),
    "house.csv": ("House", "P_hea", "T_ext,I_sol", "T_int"),
    "exchanger.csv": ("Heat exchanger", "q", "", "th"),
    "cascaded_tanks.csv": ("Cascaded tanks", "uEst", "", "yEst"),
    "robot_arm.csv": ("Flexible arm", "u", "", "y"),
    "glass_furnace.dat": ("Glass furnace", "2,3,4", "", "8"),
    "reverse_acting.csv": ("PID tuner's example", "CV", "", "PV"),
}


def intervals(count=80):
    inside, invented, widths = [], [], []
    for seed in range(1000, 1000 + int(count)):  # none that the method was developed on
        log, gains = hard_log(seed)
        for link, gain in zip(fit_model(log).outputs[0].links, gains, strict=True):
            if gain:
                inside.append(abs(link.gain - gain) <= link.margin)
                widths.append(link.margin / abs(gain))
            else:
                invented.append(link.block is not None)
    verdict("90% of gains inside", f"{sum(inside)} of {len(inside)}", np.mean(inside) >= 0.9)
    verdict("under 2% invented", f"{sum(invented)} of {len(invented)}", np.mean(invented) < 0.02)
    print(f"- the median interval is +/- {np.median(widths):.0%} of its gain")


def fit(y, simulated):
    known = np.isfinite(y)
    return 100 * (
        1 - np.linalg.norm((y - simulated)[known]) / np.linalg.norm(y[known] - y[known].mean())
    )


def arx(u, y, cut):
    """Least squares with a constant and a term for the same row, simulated from the first rows."""
    n, known = ARX_ORDER, np.flatnonzero(np.isfinite(y))
    y = np.interp(range(len(y)), known, y[known])

    def row(y, k):
        return np.concatenate([y[k - n : k], u[:, k - n + 1 : k + 1].ravel(), [1]])

    weights = np.linalg.lstsq([row(y, k) for k in range(n, cut)], y[n:cut])[0]
    for k in range(n, len(y)):
        y[k] = row(y, k) @ weights
    return y


def simulated(model, i, u):
    """From the operating point of the config, with no look at any reading."""
    (u_op, y_op), output = model.operating_point(), model.outputs[i]
    u = np.column_stack([u[:, 1:], u[:, -1]]) if output.same_row else u
    return y_op[i] + sum(
        link.numerator @ link.block.response(link.block.branches[0], row - rest)
        for link, row, rest in zip(output.links, u, u_op, strict=True)
        if link.block
    )


def public(folder):
    rows, leads = [], []
    for name, (rig, *columns) in PUBLIC.items():
        inputs, measured, outputs = (text.split(",") if text else [] for text in columns)
        log = read_log(Path(folder, name), inputs, outputs, measured=measured)
        cut = int(SHARE * log.count)
        u = log.u[:, :cut]
        model = fit_model(replace(log, u=u, y=log.y[:, :cut], limits=np.c_[u.min(1), u.max(1)]))
        ours = [fit(y[cut:], simulated(model, i, log.u)[cut:]) for i, y in enumerate(log.y)]
        plain = [fit(y[cut:], arx(log.u, y, cut)[cut:]) for y in log.y]
        leads += np.subtract(ours, plain).tolist()
        fits = [output.fit for output in model.outputs], ours, plain
        rows.append([rig, log.count, *(", ".join(f"{x:.0f}" for x in xs) for xs in fits)])
    table("Public logs", ["Rig", "Rows", "Fitted rows", "Held out", "ARX, held out"], rows)
    verdict("no more than 3 points below ARX", f"at worst {min(leads):+.0f}", min(leads) >= -3)
    verdict("better in the median", f"{np.median(leads):+.0f}", np.median(leads) > 0)


def timing():
    rows = []
    for count in (1000, 10_000, 100_000):
        rng = np.random.default_rng(0)
        u = steps(rng, count, count / 10)
        y = response(u, [2], lags(count / 40, count / 200), count / 100) + noise(rng, count, 0.05)
        start = time.process_time()
        fit_model(log_of(u, y))
        rows.append([count, time.process_time() - start])
    table("One channel", ["Rows", "CPU seconds"], rows)


if __name__ == "__main__":
    part, *arguments = sys.argv[1:] or ["intervals"]
    {"intervals": intervals, "public": public, "time": timing}[part](*arguments)
