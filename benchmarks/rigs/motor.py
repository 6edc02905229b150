"""The current loop of gym-electric-motor's synchronous motor, inside its voltage circle."""

import gym_electric_motor
import numpy as np
from gym_electric_motor.physical_systems import ConstantSpeedLoad

from benchmarks.rigs.rig import Document, Law, Rig, Sample, Simulator, held
from mpctrack.model.arrays import Array

_DT, _LD, _LQ, _R, _FLUX = 1e-4, 0.37e-3, 1.2e-3, 0.018, 0.066
_CONFIG = {
    "plant": {
        "dt": _DT,
        "inputs": ["ud", "uq"],
        "outputs": ["id", "iq", "volts", "amps"],
        "measured": ["w"],
        "v_op": [100],
        "trim": ["id", "iq"],
        "definitions": {"volts": "sqrt(ud^2 + uq^2)", "amps": "sqrt(id^2 + iq^2)"},
        "derivatives": {
            "id": f"(ud - {_R} * id + 3 * w * {_LQ} * iq) / {_LD}",
            "iq": f"(uq - {_R} * iq - 3 * w * ({_LD} * id + {_FLUX})) / {_LQ}",
        },
    },
    "limits": {"u_min": -150, "u_max": 150, "y_max": [None, None, 150, 240]},
}


def _simulator(seed: int) -> Simulator:
    speed = (100, 300, 200)[seed % 3]
    drive = gym_electric_motor.make(
        "Cont-CC-PMSM-v0", visualization=(), constraints=(), load=ConstantSpeedLoad(speed)
    ).unwrapped.physical_system
    state = drive.reset() * drive.limits
    while True:
        amps = state[5:7]
        volts = yield Sample({"x": amps, "v": [speed]}, amps, np.hypot(*amps) / 240 - 1)
        phases = np.array(drive.dq_to_abc_space(volts, state[12]))
        state = drive.simulate(np.clip(phases / 150, -1, 1)) * drive.limits


def _pi() -> Law:
    """Decoupled, and tuned by the internal model for 4,000 rad/s."""
    gains, integral = 4000 * np.array([_LD, _LQ]), np.zeros(2)

    def law(k: int, reading: Document, goal: Array) -> Array:
        (d, q), error = reading["x"], goal - reading["x"]
        asked = gains * error + integral + 3 * reading["v"][0] * np.r_[-_LQ * q, _LD * d + _FLUX]
        volts = asked * 150 / max(150, np.hypot(*asked))
        integral[:] += _DT * 4000 * _R * (error + (volts - asked) / gains)
        return np.asarray(volts)

    return law


RIGS = [
    Rig(
        "gym-electric-motor currents",
        "equations",
        lambda _: _CONFIG,
        _simulator,
        ("id", "iq"),
        held((80, [-100, 100]), (80, [-50, 40]), (80, [-60, 50])),
        {"PI": _pi},
    )
]
