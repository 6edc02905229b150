"""Keeps a weighted signal that is inside its zone from drawing any effort.

The stage cost pulls every weighted signal to the reference, zone or not. So the reference is put
where, within the zone, that pull adds nothing to the move of a controller without those weights.
A signal of `controller.on_request` needs none of this: its zone is a soft constraint.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from mpctrack.formulations import FORMULATIONS
from mpctrack.formulations.prediction import predict
from mpctrack.model.arrays import Array
from mpctrack.model.system import System

_LEFT = 1e-8  # of a weight, so that the regulator still sees an integrator
_REDUNDANT = 1e-12  # lets equalities repeat one another
_WEAKEST = 1e-6


def release_gains(system: System, spare: Array) -> Array | None:
    """(signals, n + forecast): the step from a target to that reference, along the `spare` steady
    states, for the state's distance from the target and for the forecast."""
    tuning = replace(system.tuning, kind="mpct", terminal="lqr", lookahead=0, preview=False)
    heedless = replace(system, stage=_without_spare(system, spare), tuning=tuning)
    if heedless.regulator is None:
        return None
    (own, of_reference), (wanted, _) = _first_move(system), _first_move(heedless)
    scale = 1 / system.input_span[:, None]
    effect = scale * of_reference @ spare
    return np.asarray(spare @ np.linalg.pinv(effect, _WEAKEST) @ (scale * (wanted - own)))


def _without_spare(system: System, spare: Array) -> Array:
    """The stage weight, but blind to the directions in which the states and outputs may rest."""
    stage, part = system.stage.copy(), slice(0, system.augmented.outputs.stop)
    seen = stage[part, part] @ spare[part]
    inverse = np.linalg.pinv(spare[part].T @ seen, _WEAKEST**2, hermitian=True)
    stage[part, part] -= (1 - _LEFT) * seen @ inverse @ seen.T
    return np.asarray(stage + stage.T) / 2


def _first_move(system: System) -> tuple[Array, Array]:
    """Where no limit binds: its gains on the state and the forecast, and on a set-point."""
    draft = FORMULATIONS[system.tuning.kind].stated(system)
    move, program = predict(draft).u[0], draft.program()
    first, layout = program.parameters, draft.layout
    cost, equalities = program.cost[:, first:], program.equalities[:, first:]
    count = equalities.shape[0]
    blocks: list[list[Any]] = [
        [cost.T @ cost, equalities.T],
        [equalities, -_REDUNDANT * sparse.eye_array(count)],
    ]
    picks = np.pad(move.over(program.size)[:, first:].toarray().T, ((0, count), (0, 0)))
    adjoint = splu(sparse.block_array(blocks, format="csc")).solve(picks)
    givens = sparse.vstack([cost.T @ program.cost[:, :first], program.equalities[:, :first]])
    gains = -(givens.T @ adjoint).T
    rows = gains[:, layout.reference].reshape(system.m, len(draft.basis.level), -1)
    return np.hstack([gains[:, layout.state], gains[:, layout.forecast]]), draft.basis.level @ rows
