"""The sections that tell how the loop did when it was tried."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from mpctrack.analysis.frequency import Search
from mpctrack.analysis.goal import goal
from mpctrack.analysis.margins import Edge, Range, Stability, is_affordable
from mpctrack.analysis.metrics import default_band, settled_at, tally
from mpctrack.analysis.performance import CLOSE_ENOUGH, Result, Step, as_toml, best
from mpctrack.analysis.report.section import Rows, Section
from mpctrack.analysis.report.stress import fate, whole_delay
from mpctrack.analysis.timing import Timing
from mpctrack.control.design import Design
from mpctrack.tuning.uncertainty import errors_of

_POOR = 2.0  # times the least possible cost
_USUAL_GAIN, _USUAL_STRETCH = 1.3, 1.5  # errors that a model from a plant test may well have
_THIN_GAIN, _THIN_SAMPLES = 1.2, 0.25


def timing(found: Timing) -> Section:
    seconds, deadline = found.run.seconds, found.run.design.config.tuning.deadline
    worst = float(seconds.max())
    verdict = "meets" if worst <= deadline else "MISSES"
    share = f"{100 * worst / deadline:.2f}%"
    rows: Rows = [
        ("steps", f"{tally(found.run)}; they end with a kick"),
        ("mean step", _ms(seconds.mean())),
        ("worst step", f"{_ms(worst)}: {verdict} the deadline of {_ms(deadline)} ({share})"),
    ]
    if found.passes > 1:
        rows.append(("with interruptions", f"{_ms(found.longest)}, in {found.passes} passes"))
    warning = (
        "the worst step misses controller.deadline, and would be answered by `fallback`; "
        "shorten N, try another solver, or allow more time"
    )
    return Section("Time on this machine", rows, warning=warning * (worst > deadline))


def frequency(search: Search, current: float) -> Section:
    notes = {search.recommended: "recommended", current: "in use"}
    rows: Rows = [("w", "cost", "steps not optimal", "")]
    for w, score in search.scores.items():
        rows.append((f"{w:g}", f"{score.cost:.5g}", str(score.unsolved), notes.get(w, "")))
    advice = f"w = {search.recommended:g} in [controller], in place of {current:g}."
    if search.recommended == current:
        advice = f"keep w = {current:g}. Nothing tried is clearly better."
    return Section("Frequency, on simulated steps", rows, f"Recommended: {advice}")


def performance(step: Step) -> Section:
    run, ratio = step.run, step.ratio
    plant, watched = run.design.config.plant, goal(run.design, run.target).watched
    asked = [f"{name}={v:z.6g}" for part in step.reference.values() for name, v in part.items()]
    if not run.target.admissible:
        asked.append("(not admissible, so as near as it can)")
    k = settled_at(run, watched, default_band([run], watched))
    settling = f"over {len(run.signals) * plant.dt:g} s" if k is None else f"{k * plant.dt:g} s"
    rows: Rows = [("to", " ".join(asked)), ("steps", tally(run))]
    if run.diverged:
        return Section(
            "Trial step", rows, warning="the trial step diverges on the loop's own model"
        )
    against = "the least possible is not known"
    if ratio is not None:
        against = f"{_ratio(ratio)} times the least possible"
    rows += [
        ("settling time", settling),
        ("cost", f"{step.result.cost:.5g}{'' if step.settled else ' so far'}: {against}"),
    ]
    if ratio is None or ratio < _POOR:
        is_best = ratio is not None and ratio <= CLOSE_ENOUGH
        return Section(
            "Trial step",
            rows,
            "By these weights, no controller does this step clearly better." * is_best,
        )
    warning = f"the trial step costs {_ratio(ratio)} times the least possible"
    return Section("Trial step", rows, warning=warning)


def changes(step: Step, tried: list[Result]) -> Section:
    better, measure = best(step, tried), step.least or step.result.cost
    heading = "cost over the least" if step.least else "cost over yours"
    rows: Rows = [("in [controller]", heading, "steps not optimal", "")]
    for result in (step.result, *tried):
        note = "best" * (result is better)
        figures = _ratio(result.cost / measure), str(result.unsolved)
        rows.append((as_toml(result.changes) or "as it is", *figures, note))
    advice = "Nothing tried is clearly better."
    if better:
        advice = f"The best change is {as_toml(better.changes)} in [controller]."
    return Section("Changes, tried on that step", rows, advice)


def wrong_plants(design: Design, step: Step) -> Section:
    """The trial step meets the limits, which the margins know nothing of."""
    errors, rows = errors_of(design.config), []
    for gain in (errors.low, errors.high):
        plant = f"{gain:.3g} times the gain"
        if delay := whole_delay(design.config.plant, errors.delay):
            plant += f", {delay * design.config.plant.dt:g} s later"
        if errors.stretch > 1:
            plant += f", {errors.stretch:g} times the dead time"
        rows.append((plant, fate(step.run, gain, errors.stretch, delay)))
    failed = [f"{result} with {plant}" for plant, result in rows if result != "held"]
    remedy = "; lower controller.pace, raise controller.settling_time, or state the [uncertainty]"
    warning = f"the trial step {' and '.join(failed)}{remedy}" * bool(failed)
    return Section(
        "The same step, on a plant that differs from the model", [*rows], warning=warning
    )


def margins(design: Design, reference: Mapping[str, Any]) -> Section:
    title = "Model error that the loop survives, away from its limits"
    if (config := design.config).plant.equations:
        title += " and near the equilibrium"
    if config.tuning.nonlinear:
        design = Design(replace(config, tuning=replace(config.tuning, nonlinear=False)))
    if not is_affordable(design):
        return Section(title, [("not known: the problem is too large",)])
    loop, dt = Stability(design, reference), design.config.plant.dt
    if not loop.holds():
        return Section(title, [("none",)], warning="the loop is unstable on its own model")
    gain, stretch, extra = loop.gain(), loop.dead_time(), loop.extra_dead_time()
    alone = loop.gains_alone()
    rows: Rows = [("gain", _factors(gain))]
    rows += [(f"gain of {name} alone", _factors(edges)) for name, edges in alone.items()]
    if stretch:
        rows.append(("dead time", _factors(stretch)))
    more = f"{'up to' if extra.found else 'over'} {_inward(extra, math.floor)} s"
    rows.append(("added dead time", f"{more} ({math.floor(10 * extra.value / dt) / 10:g} samples)"))
    is_thin = extra.value < _THIN_SAMPLES * dt or any(
        low.value > 1 / _THIN_GAIN or high.value < _THIN_GAIN
        for low, high in [gain, *alone.values()]
    )
    if stretch:
        survives = loop.holds(_USUAL_GAIN, _USUAL_STRETCH)
        both = f"{_USUAL_GAIN} times the gain with {_USUAL_STRETCH} times the dead time"
        rows.append(("both", f"{'stable' if survives else 'UNSTABLE'} at {both}"))
        is_thin |= not survives
    warning = "a small error in the model would make this loop unstable; raise R or Rdu"
    if design.config.sensors and design.config.sensors.reads != "state":
        warning += ", or slow the filter"
    return Section(title, rows, warning=warning * is_thin)


def _factors(edges: Range) -> str:
    low, high = edges
    lowest = "under " * (low.value > 0 and not low.found) + _inward(low, math.ceil)
    highest = "over " * (not high.found) + _inward(high, math.floor)
    return f"from {lowest} to {highest} times the model's"


def _inward(edge: Edge, rounding: Callable[[float], int]) -> str:
    """Three digits, on the stable side."""
    digit = 10.0 ** (math.floor(math.log10(edge.value or 1)) - 2)
    return f"{digit * rounding(round(edge.value / digit, 6)):g}"


def _ratio(ratio: float) -> str:
    return (
        f"{ratio:.{3 if ratio < 10 else 1 if ratio < 100 else 0}f}"
        if ratio < 1e6
        else f"{ratio:.2g}"
    )


def _ms(seconds: float) -> str:
    return f"{1e3 * seconds:.{4 if seconds >= 1 else 3}g} ms"
