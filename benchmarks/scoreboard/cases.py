"""What the scoreboard does to a loop. Each entry makes a case, or None if it does not apply."""

import math
from dataclasses import replace

from benchmarks.scoreboard.running import Case


def _backlash(width):
    return lambda k, move, position: min(max(position, move - width / 2), move + width / 2)


def _stiction(band):
    """The valve stays until the move is so far from it, and then slips all the way."""
    return lambda k, move, position: move if abs(move - position) > band else position


def _period(loop, samples):
    """A servo is not read so slowly."""
    return {"period": samples * loop.config["plant"]["dt"]} if "q" not in loop.names else {}


def _nulls(every):
    return lambda k, reading, last: None if k % every else reading


def _steps(loop, deviations):
    return {"resolution": deviations * loop.noise}


def _narrow(loop):
    """Loads and overshoots carry the plant past its ends."""
    return {"range": [loop.centre - 1.02 * loop.size, loop.centre + 1.02 * loop.size]}


def _cold(loop):
    """The plant starts below it, and the set-points lie inside."""
    return {"range": [loop.centre + loop.size / 2, loop.centre + 10 * loop.size]}


def _raised(loop, share=1.0):
    return lambda k: None if k else float(loop.centre + share * loop.size)


def _joint(loop, friction, **keys):
    return Case(replace(loop, friction=friction), load=0, **keys) if "q" in loop.names else None


HABITS = {
    "steps of 1 deviation": lambda loop: Case(loop, habits=_steps(loop, 1)),
    "steps of 3": lambda loop: Case(loop, habits=_steps(loop, 3)),
    "steps of 10, no noise": lambda loop: Case(loop, 0, _steps(loop, 10)),
    "held for 2 samples": lambda loop: Case(loop, habits=_period(loop, 2)),
    "held for 10": lambda loop: Case(loop, habits=_period(loop, 10)),
    "null for 9 in 10": lambda loop: (
        Case(loop, habits=_period(loop, 10), sensor=_nulls(10)) if _period(loop, 10) else None
    ),
    "dead band of 1 deviation": lambda loop: Case(loop, habits={"dead_band": loop.noise}),
    "dead band of 8": lambda loop: Case(loop, habits={"dead_band": 8 * loop.noise}),
    "ends of range": lambda loop: Case(loop, habits=_narrow(loop), load=0.25),
    "cold start": lambda loop: Case(
        loop.mistaken(0.7), habits=_cold(loop), reference=_raised(loop)
    ),
}
FRICTION = {
    "stiction of 5%": lambda loop: Case(loop, valve=_stiction(0.05 * loop.input_range)),
    "the same, in steps of 5": lambda loop: Case(
        loop, 0.3, _steps(loop, 5), valve=_stiction(0.05 * loop.input_range)
    ),
    "backlash of 10%, no noise": lambda loop: Case(loop, 0, valve=_backlash(loop.input_range / 10)),
    "the same, in steps of 3": lambda loop: Case(
        loop, 0.3, _steps(loop, 3), valve=_backlash(loop.input_range / 10)
    ),
    "dry friction of 3%, exact angle": lambda loop: _joint(loop, 0.03, noise=0),
    "dry friction of 15%, encoder": lambda loop: _joint(
        loop, 0.15, noise=0, habits=_steps(loop, 3)
    ),
}
MODELS = {
    "as modelled": Case,
    "no noise": lambda loop: Case(loop, 0),
    "noise understated 10 times": lambda loop: Case(loop, 10),
    "gain 0.6, in steps of 3": lambda loop: Case(loop.mistaken(0.6), habits=_steps(loop, 3)),
    "gain 1.3 and late, no noise": lambda loop: Case(loop.mistaken(1.3, 1.3), 0),
}


def _frozen(at):
    return lambda k, reading, last: last if k >= at else reading


def _reads(at, value):
    return lambda k, reading, last: value if k >= at else reading


# Each takes the sample at which the fault begins.
FAULTS = {
    "freeze, noisy": lambda loop, at: Case(loop, sensor=_frozen(at)),
    "freeze, steps of 0.2 deviations": lambda loop, at: Case(
        loop, 1, _steps(loop, 0.2), _frozen(at)
    ),
    "freeze, steps of 1": lambda loop, at: Case(loop, 1, _steps(loop, 1), _frozen(at)),
    "freeze, steps of 5": lambda loop, at: Case(loop, 1, _steps(loop, 5), _frozen(at)),
    "freeze, no noise": lambda loop, at: Case(loop, 0, sensor=_frozen(at)),
    "freeze, held for 10": lambda loop, at: Case(loop, 1, _period(loop, 10), _frozen(at)),
    "drop and stick": lambda loop, at: Case(loop, sensor=_reads(at, loop.centre - 4 * loop.size)),
    "dropout": lambda loop, at: Case(loop, sensor=_reads(at, None)),
    "jump to -9999": lambda loop, at: Case(loop, sensor=_reads(at, -9999.0)),
    "stuck actuator": lambda loop, at: Case(
        loop, valve=lambda k, move, position: position if k >= at else move
    ),
}


def _steady(loop, **keys):
    return Case(loop, load=0, reference=_raised(loop, 0.2), **keys)


def _square(loop, half):
    return lambda k: None if k % half else float(loop.centre + loop.size * (k // half % 2))


def _periodic(loop, period):
    """On the first signal alone."""
    ((key, values),) = loop.at(loop.centre).items()
    wave = [loop.centre + loop.size * math.sin(2 * math.pi * k / period) for k in range(period)]
    reference = {"kind": "periodic", key: values | {loop.names[0]: wave}}
    tuning = loop.config.get("controller", {}) | {"kind": "periodic", "period": period}
    loop = replace(loop, config=loop.config | {"controller": tuning})
    return Case(loop, reference=lambda k: None if k else reference)


def _fed(loop, period):
    """A measured disturbance that acts sooner than any move can."""
    plant = loop.config["plant"]
    if "channels" not in plant:
        return None
    feed = {"input": "feed", "output": "y", "gain": 1, "lags": [3], "dead_time": 0}
    config = loop.config | {"plant": plant | {"measured": ["feed"]}}
    config["plant"]["channels"] = [*plant["channels"], feed]
    return _steady(
        replace(loop, config=config), measured=lambda k: [8 * math.sin(2 * math.pi * k / period)]
    )


CYCLES = {
    "gain 6 times the model's": lambda loop: _steady(loop.mistaken(6, 1.5)),
    "gain 15 times, in steps of 3": lambda loop: _steady(loop.mistaken(15), habits=_steps(loop, 3)),
    "stiction of 25%": lambda loop: _steady(loop, valve=_stiction(loop.input_range / 4)),
}
NO_CYCLES = {
    "noise understated 30 times": lambda loop: _steady(loop, noise=30),
    "set-points in a square wave": lambda loop: Case(loop, reference=_square(loop, 25)),
    "the same, gain 1.5": lambda loop: Case(loop.mistaken(1.5), reference=_square(loop, 70)),
    "a periodic reference, gain 0.7": lambda loop: _periodic(loop.mistaken(0.7), 24),
    "a measured periodic disturbance": lambda loop: _fed(loop, 30),
}
