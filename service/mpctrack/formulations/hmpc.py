"""Harmonic MPC: the artificial reference is a constant plus a sinusoid of frequency w."""

import numpy as np

from mpctrack.formulations.draft import Draft
from mpctrack.model.reference import rotation
from mpctrack.model.system import System


def artificial_reference(system: System) -> Draft:
    """With the centre, sine and cosine coefficients as rows 0, 1 and 2 of each table:

    minimise    |xs[0] - xr[0]|_T^2 + |us[0] - ur[0]|_S^2
                + sum over i = 1, 2 of |xs[i] - xr[i]|_Th^2 + |us[i] - ur[i]|_Sh^2
    subject to  xs(t+1) = A xs(t) + B us(t) + Bd d                     for all t
                lower + sigma <= E xs(t) + F us(t) <= upper - sigma    for all t
                |us(t+1) - us(t)| <= du_max - sigma                    for all t
    """
    limits, rates, w = system.limits, system.rates, frequency(system)
    draft = Draft(system, "harmonic", rows=3, w=w)
    xs, us, turn = draft.xs, draft.us, rotation(w)
    draft.minimise(draft.error[0], system.offset)
    draft.minimise(draft.error[1:], system.swing)
    draft.equate(turn @ xs, draft.advanced())
    draft.bound_sinusoid(draft.artificial @ limits.matrix.T, *limits.interior, w)
    draft.bound_sinusoid((turn @ us - us) @ rates.matrix.T, *rates.interior, w)
    return draft


def frequency(system: System) -> float:
    """The `w` given, or the highest at which full inputs can still drive a state to its limit.

    Any faster and the inputs cap the sinusoid short of the limits. Much slower and it is hardly
    more than a steady state over the horizon.
    """
    if system.tuning.w is not None:
        return system.tuning.w
    n, N, limits = system.n, system.tuning.N, system.limits
    rows = limits.matrix[limits.bounded & ~system.involves_input, :n]
    full_inputs = system.B * system.input_span
    slowest = np.pi / (4 * max(N, 2))
    for w in np.geomspace(min(np.pi / 2, 8 * slowest), slowest, 40 * bool(len(rows))):
        response = np.linalg.lstsq(np.exp(1j * w) * np.eye(n) - system.A, full_inputs)[0]
        if np.any(np.abs(rows @ response) >= 1):
            return round(float(w), 6)
    return round(2 * slowest, 6)
