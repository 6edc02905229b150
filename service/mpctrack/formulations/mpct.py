"""MPC for tracking: the artificial reference is a steady state."""

from mpctrack.formulations.draft import Draft
from mpctrack.model.system import System


def artificial_reference(system: System) -> Draft:
    """
    minimise    |xs - xr|_T^2 + |us - ur|_S^2
    subject to  xs = A xs + B us + Bd d
                lower + sigma <= E xs + F us <= upper - sigma
    """
    limits, draft = system.limits, Draft(system, "setpoint", rows=1)
    draft.minimise(draft.error, system.offset)
    draft.equate(draft.xs, draft.advanced())
    draft.bound(draft.artificial @ limits.matrix.T, *limits.interior, cyclic=True)
    return draft
