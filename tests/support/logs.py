"""Seeded logs of known plants, simulated by SciPy at ten times the rate of the log."""

import numpy as np
from scipy.signal import cont2discrete, lfilter, tf2ss

from mpctrack.identify.fitting import fit_model
from mpctrack.identify.log import Signal, on_grid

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


NOISES = {
    "white": lambda rng, count: noise(rng, count, 1),
    "coloured": lambda rng, count: noise(rng, count, 1, 0.9),
    "drifting": lambda rng, count: noise(rng, count, 0.5) + noise(rng, count, 1, 0.995),
}


def gain_errors(seed, kind, count=500):
    """For a random plant of one or two inputs: each gain's error, over its stated margin."""
    rng = np.random.default_rng([seed, list(NOISES).index(kind)])
    gains = rng.uniform(0.5, 3, 1 + seed % 2) * rng.choice([-1, 1], 1 + seed % 2)
    u = [steps(rng, count, rng.uniform(40, 100)) for _ in gains]
    y = 0
    for gain, row in zip(gains, u, strict=True):
        times = [rng.uniform(8, 40), rng.uniform(2, 12)][: rng.integers(1, 3)]
        y = y + response(row, [gain], lags(*times), rng.uniform(0, 12))
    y = y + NOISES[kind](rng, count) * y.std() * rng.uniform(0.02, 0.15)
    (output,) = fit_model(log_of(u, y)).outputs
    return [abs(k.gain - gain) / k.margin for k, gain in zip(output.links, gains, strict=True)]
