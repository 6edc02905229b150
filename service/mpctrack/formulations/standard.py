"""Standard MPC: the horizon must end on, or be regulated to, the reference itself."""

from mpctrack.formulations.draft import Draft
from mpctrack.model.system import System


def artificial_reference(system: System) -> Draft:
    """subject to  xs = xr,  us = ur"""
    draft = Draft(system, "setpoint", rows=1)
    draft.equate(draft.artificial, draft.reference)
    return draft
