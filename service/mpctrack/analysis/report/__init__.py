"""The design report of `mpctrack check`. docs/commands.md describes its methods."""

from collections.abc import Iterator
from typing import Any

from mpctrack.analysis.frequency import search_frequency
from mpctrack.analysis.performance import improvements, trial_references, worst_step
from mpctrack.analysis.report import facts, trials
from mpctrack.analysis.report.chosen import chosen_toml
from mpctrack.analysis.report.section import Section
from mpctrack.analysis.timing import time_steps
from mpctrack.control.design import Design
from mpctrack.simulation.step import trial

__all__ = ["chosen_toml", "sections"]


def sections(design: Design, quick: bool, setpoint: dict[str, Any] | None) -> Iterator[Section]:
    """With `quick`, no other tuning is tried. A `setpoint` is judged in place of the trial step."""
    steps = trial(design.config)
    step = worst_step(design, [setpoint] if setpoint else trial_references(design.config))
    yield facts.plant(design, step.ratio)
    yield facts.poles(design)
    yield facts.ranges(design)
    if design.config.robust:
        yield facts.guarantee(design)
    yield facts.problem(design)
    yield trials.timing(time_steps(design, steps))
    better_w = []
    if design.w and not quick:
        search = search_frequency(design, steps)
        yield trials.frequency(search, design.w)
        better_w = [{"w": search.recommended}] * (search.recommended != design.w)
    yield trials.performance(step)
    if not quick and (tried := improvements(step, better_w)):
        yield trials.changes(step, tried)
    if not step.run.diverged:
        yield trials.wrong_plants(design, step)
    yield trials.margins(design, step.reference)
