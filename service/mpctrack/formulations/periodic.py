"""Periodic MPC for tracking: the artificial reference is any motion of the given period."""

import numpy as np

from mpctrack.formulations.draft import Draft
from mpctrack.model.system import System


def artificial_reference(system: System) -> Draft:
    """With k running over one period, and indices taken modulo the period:

    minimise    sum of |xs(k) - xr(k)|_T^2 + |us(k) - ur(k)|_S^2
    subject to  xs(k+1) = A xs(k) + B us(k) + Bd d
                lower + sigma <= E xs(k) + F us(k) <= upper - sigma
                |us(k+1) - us(k)| <= du_max - sigma
    """
    tuning, limits, rates = system.tuning, system.limits, system.rates
    assert tuning.period is not None
    draft = Draft(system, "periodic", rows=tuning.period)
    xs, us, following = draft.xs, draft.us, np.roll(np.arange(tuning.period), -1)
    draft.minimise(draft.error, system.offset)
    draft.equate(xs[following], draft.advanced())
    draft.bound(draft.artificial @ limits.matrix.T, *limits.interior, cyclic=True)
    draft.bound((us[following] - us) @ rates.matrix.T, *rates.interior, cyclic=True)
    return draft
