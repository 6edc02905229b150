"""The sections that need no run: the plant, and the problem that is solved for it."""

from collections import Counter

import numpy as np

from mpctrack.analysis.report.section import Rows, Section
from mpctrack.analysis.signals import column, listed_names, with_unit
from mpctrack.control.design import Design
from mpctrack.model.robust import limit_costs
from mpctrack.model.structure import reach
from mpctrack.simulation.steady_range import rest_range
from mpctrack.targets.nonlinear.equilibrium import SteadyStates

_MOST_POLES = 12
_ON_THE_CIRCLE = 1e-4  # a repeated pole is computed no better than this
_LONG_ENOUGH = 1.1  # the trial step's cost over the least possible


def plant(design: Design, ratio: float | None) -> Section:
    """`ratio` is the trial step's cost over the least possible."""
    config, system = design.config, design.system
    plant, tuning, sensors = config.plant, config.tuning, config.sensors
    kinds = {"states": plant.states, "inputs": plant.inputs, "outputs": plant.outputs}
    counts = {kind: str(len(names)) for kind, names in kinds.items() if names}
    rows: Rows = [
        (", ".join(counts), ", ".join(counts.values())),
        ("sample time", f"{plant.dt:g} s"),
    ]
    if plant.equations:
        how = "the equations" if tuning.nonlinear else "their linearisation, at the equilibrium"
        values = zip(plant.states + plant.inputs, plant.origin.tolist(), strict=False)
        rest = (f"{name} = {with_unit(plant, name, f'{value:z.6g}')}" for name, value in values)
        rows += [("equilibrium", ", ".join(rest)), ("the controller predicts by", how)]
    if longest := plant.process.dead_times.max():
        rows.append(("longest dead time", f"{longest:g} s, or {longest / plant.dt:.3g} samples"))
    if plant.measured:
        rows.append(("measured disturbances", ", ".join(plant.measured)))
    if tuning.pinned.any():
        rows.append(("pinned inputs", ", ".join(np.array(plant.inputs)[tuning.pinned])))
    if tuning.terminal == "equality":
        index = reach(system.A, system.B).index
        rows.append(
            ("controllability index", f"{index}; N = {tuning.N} {_verdict(tuning.N, index, ratio)}")
        )
    if n := len(plant.states):
        pushes = plant.model.held(plant.model.B)[:, : system.m] * ~tuning.pinned
        pushes *= system.unit[system.n :] / system.unit[:n, None]
        if unreached := n - reach(system.A[:n, :n], pushes).basis.shape[1]:
            rows.append(("modes that no input reaches", f"{unreached}, all stable"))
    if sensors and sensors.reads == "rows":
        rows.append(("measurements, disturbances", "{}, {}".format(*sensors.Cd.shape)))
    elif sensors:
        sent = "x, the state" if sensors.reads == "state" else "y, the outputs"
        rows.append(("the plant sends", sent))
        rows.append(("loads that are estimated", ", ".join(sensors.disturbances) or "none"))
    if tuning.delay:
        rows.append(("delay in samples", str(tuning.delay)))
    return Section("Plant", rows)


def poles(design: Design) -> Section:
    """The largest first, with repeated poles and conjugate pairs on one row."""
    found = sorted(np.linalg.eigvals(design.config.plant.A).tolist(), key=abs, reverse=True)
    counts = Counter(_pole(complex(pole)) for pole in found if pole.imag > -_ON_THE_CIRCLE)
    rows: Rows = [(*pole, f"{count} times" if count > 1 else "") for pole, count in counts.items()]
    if len(rows) > _MOST_POLES:
        rows[_MOST_POLES - 1 :] = [(f"and {len(rows) - _MOST_POLES + 1} more", "", "", "")]
    where = ", at the equilibrium" * bool(design.config.plant.equations)
    return Section(f"Poles of the sampled plant{where}", [("pole", "modulus", "", ""), *rows])


def ranges(design: Design) -> Section:
    plant, system = design.config.plant, design.system
    basis, rows = system.steady_states(), []
    rests = design.dynamics and SteadyStates(design.dynamics.model)
    for name in (name for name in listed_names(plant) if name not in plant.measured):
        signal = int(system.augmented.shown[column(plant, name)])
        ends = rests.range(signal) if rests else rest_range(system, signal, basis)
        low, high = (f"{end:z.6g}" for end in ends)
        top = with_unit(plant, name, high)
        rows.append((name, f"{top} only" if low == high else f"{low} to {top}"))
    return Section("Reachable range at rest", [*rows])


def guarantee(design: Design) -> Section:
    plant, rows = design.config.plant, [("limit", "rests inside it by", "of the room")]
    for cost in limit_costs(design.config, design.system):
        share = "" if cost.share is None else f"{cost.share:.1%}"
        rows.append((cost.name, with_unit(plant, cost.name, f"{cost.amount:.3g}"), share))
    return Section("What the guarantee of [robust] costs", [*rows])


def problem(design: Design) -> Section:
    if design.dynamics is not None:
        model = design.dynamics.model
        facts = {
            "operations in the derivatives and their Jacobian": model.differentiated.operations,
            "Runge-Kutta steps in a sample": f"{model.wiring.fewest_substeps} or more",
            "solver": "SQP on the active-set solver",
        }
        return Section("Problem", [(name, str(value)) for name, value in facts.items()])
    program, asked = design.stated.program, design.config.tuning.solver
    rows: Rows = [
        ("variables", str(program.size - program.parameters)),
        ("equalities", str(program.equalities.shape[0])),
        ("bounded rows", str(len(program.lower) - program.cones)),
        ("rows bounded by cones", str(program.cones)),
        ("solver", design.solver + (" (chosen by auto)" if asked == "auto" else "")),
    ]
    return Section("Problem", rows)


def _verdict(N: int, index: int, ratio: float | None) -> str:
    """The index is enough only where inputs have no limits and no cost."""
    if index > N:
        return f"is too short; use {index} or more"
    if ratio is not None and ratio <= _LONG_ENOUGH:
        return "is long enough"
    return "may be too short; see the trial step"


def _pole(pole: complex) -> tuple[str, str, str]:
    pair = f" +- {pole.imag:.4f}j" if pole.imag >= _ON_THE_CIRCLE else ""
    growth = abs(pole) - 1
    nature = "marginal" if abs(growth) < _ON_THE_CIRCLE else "unstable" if growth > 0 else "stable"
    return f"{pole.real:z.4f}{pair}", f"{abs(pole):.4f}", nature
