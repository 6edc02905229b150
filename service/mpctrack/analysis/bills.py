"""What a run pays at its reference's prices, and the least that it could have paid."""

import numpy as np

from mpctrack.model.arrays import Array
from mpctrack.model.reference import Reference
from mpctrack.model.schedule import Schedule
from mpctrack.simulation.simulation import Run
from mpctrack.targets.cheapest import cheapest
from mpctrack.targets.schedules import MOST_VALUES, inward

_HOUR = 3600.0


def bill(run: Run, signals: Array | None = None) -> float | None:
    """The sum of price times signal times hours, as for kW at a price per kWh."""
    prices = run.target.prices_at(0, len(run.signals))
    if prices is None:
        return None
    total = np.sum(prices * (run.signals if signals is None else signals))
    return float(total * run.design.config.plant.dt / _HOUR)


def least_bill(run: Run) -> float | None:
    """Of a schedule, by the loop's model, knowing every disturbance, and with no levels.

    That motion is no further outside a zone or a limit than the run, and ends with as much stored.
    """
    system, count, schedule = run.design.system, len(run.signals), run.target.schedule
    band, prices = run.target.band(0, count), run.target.prices_at(0, count)
    if schedule is None or band is None or prices is None or count * len(system.unit) > MOST_VALUES:
        return None
    base = system.inward(Reference("path", run.signals))
    whole = Schedule(band, prices, schedule.priced, repeats=False)
    found = cheapest(system, base.table, *inward(system, whole), repeats=False, is_run=True)
    return None if found is None else bill(run, system.outward(Reference("path", found)).table)
