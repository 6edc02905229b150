"""Seeded logs of known plants, simulated by SciPy at ten times the rate of the log."""

import io

import numpy as np
from openpyxl import Workbook
from scipy.signal import cont2discrete, lfilter, tf2ss

from mpctrack.identify.grid import on_grid
from mpctrack.identify.log import Signal

FINE = 10


def lags(*times):
    return np.poly([-1 / time for time in times]) * np.prod(times)


def response(u, num, den, dead_time=0):
    """From rest at the first input. Time is in samples."""
    A, B, C, *_ = cont2discrete(tf2ss(num, den), 1 / FINE)
    fine = np.concatenate([np.zeros(round(FINE * dead_time)), np.repeat(u - u[0], FINE)])
    held = fine[: FINE * len(u)].reshape(-1, FINE)
    within = np.hstack([np.linalg.matrix_power(A, FINE - 1 - i) @ B for i in range(FINE)])
    A, x, y = np.linalg.matrix_power(A, FINE), np.zeros(len(A)), []
    for push in held @ within.T:
        y.append(C[0] @ x)
        x = A @ x + push
    return np.array(y)


def steps(rng, count, hold):
    """Zero at first, then levels within 1 that last about `hold` samples."""
    lengths = np.maximum(rng.uniform(0.5, 1.5, count) * hold, 1).astype(int)
    levels = rng.uniform(0.4, 1, count) * (-1) ** np.arange(count)
    rest = np.zeros(int(rng.uniform(0.02, 0.08) * count))
    return np.concatenate([rest, np.repeat(levels, lengths)])[:count]


def noise(rng, count, size, memory=0.0):
    """Of standard deviation `size`, with the correlation `memory` from sample to sample."""
    shocks = rng.normal(size=count + 2000) * size * np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], shocks)[2000:]


def log_of(u, y):
    u, y = np.atleast_2d(u), np.atleast_2d(y)
    inputs = tuple(Signal(f"u{i + 1}") for i in range(len(u)))
    outputs = tuple(Signal(f"y{i + 1}") for i in range(len(y)))
    return on_grid(inputs, outputs, [(np.arange(len(row), dtype=float), row) for row in (*u, *y)])


def workbook(**sheets):
    book, file = Workbook(write_only=True), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def hard_log(seed, count=500):
    """And its true gains, of which one is 0.

    The two or three inputs are correlated. Two logs in three have a gain that varies by up to 20%
    with the output, and two in three a load that drifts by up to 30% of it.
    """
    rng, m = np.random.default_rng([7, seed]), 2 + seed % 2
    u = np.array([steps(rng, count, rng.uniform(30, 100)) * rng.choice([-1, 1]) for _ in range(m)])
    u[1:] += rng.uniform(0, 0.8) * u[0]
    gains = rng.uniform(0.5, 3, m) * rng.choice([-1, 1], m)
    gains[rng.integers(m)] = 0
    y = 0
    for row, gain in zip(u[gains != 0], gains[gains != 0], strict=True):
        times = [rng.uniform(8, 40), rng.uniform(2, 12)][: rng.integers(1, 3)]
        y = y + response(row, [gain], lags(*times), rng.uniform(0, 12))
    y = y + rng.uniform(-0.1, 0.1) * (seed % 3 > 0) * y**2 / np.abs(y).max()
    size, load = rng.uniform(0.05, 0.3) * (seed % 3 != 1), np.cumsum(rng.normal(size=count))
    load = lfilter([0.1], [1, -0.9], load) if seed % 4 < 2 else load
    y = y + y.std() * (size * load / load.std() + rng.uniform(0.02, 0.1) * rng.normal(size=count))
    return log_of(u, y), gains


def under_feedback(rng, num, den, gains, load, count=600):
    """The input and the readings of a PID loop that follows steps, with a load on the input."""
    A, B, C, *_ = cont2discrete(tf2ss(num, den), 1)
    x, u, y, errors = np.zeros(len(A)), [], [], [0]
    for target, push in zip(steps(rng, count, 100), noise(rng, count, load, 0.9), strict=True):
        y.append(C[0] @ x + 0.005 * rng.normal())
        errors.append(target - y[-1])
        u.append(np.dot(gains, [errors[-1], sum(errors), errors[-1] - errors[-2]]))
        x = A @ x + B[:, 0] * (u[-1] + push)
    return np.array(u), np.array(y)
