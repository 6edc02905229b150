"""What the log cannot tell, and the test that would."""

from collections.abc import Iterator

import numpy as np

from mpctrack.faults import listed
from mpctrack.identify.margins import shared_variance
from mpctrack.identify.model import VAGUE, Link, Model, Output
from mpctrack.model.arrays import Array
from mpctrack.tables.units import duration

_POOR_FIT = 70  # percent
_EXACT = 99.8  # percent
_SETTLED = 0.05  # of a step response
_CLEAR = 10  # how many times its unexplained part a step should move an output


def objections(model: Model) -> list[str]:
    """Why no loop should be closed on the model, each with a better test. Or else nothing."""
    found = []
    for signal, output in zip(model.log.outputs, model.outputs, strict=True):
        j = model.strongest(output)
        if j is None:
            # An output that is only watched need not respond, so long as another does.
            if all(model.strongest(other) is None for other in model.outputs):
                tests = (_test(model, output, j) for j in range(model.log.moves))
                found.append(f"{signal.name} responds to no input. {' '.join(tests)}")
        elif cause := _objection(model, output, signal.name, j):
            found.append(cause)
    return found


def _objection(model: Model, output: Output, name: str, j: int) -> str:
    log, link, step = model.log, output.links[j], np.abs(output.steps[j])
    source, is_exact = log.inputs[j].name, output.ceiling > _EXACT
    if output.same_row and is_exact and step[1] > (1 - _SETTLED) * step.max():
        return (
            f"{source} and {name} follow each other exactly and at once, so the log may show only "
            "a controller. Step its set-point, or put it in manual and step its output."
        )
    if link.margin == np.inf:
        cause = f"the effect of {source} on {name} cannot be told from that of the others"
    elif link.doubt > VAGUE or (link.margin > abs(link.gain) and link.lag > log.count / 2):
        cause = f"the gain from {source} to {name} may be off by {link.margin / abs(link.gain):.0%}"
    elif output.held_out < output.ceiling / 3:
        cause = f"it fits {output.held_out:.0f}% of {name} on rows that it was not fitted to"
    else:
        return ""
    return f"{cause}. {_test(model, output, j)}"


def _test(model: Model, output: Output, j: int) -> str:
    log, link = model.log, output.links[j]
    signal, moved = log.inputs[j], float(np.ptp(log.limits[j]))
    if link.block and link.block.growth:
        return f"Keep the loop closed, and step its set-point to move {signal.name} twice as far."
    if not moved:
        return f"Step {signal.name} too."
    factor, hold = 3.0, 2 * np.diff([0, *np.flatnonzero(np.diff(log.u[j])), log.count]).max()
    if link.block:
        unexplained = np.nanstd(log.y[model.outputs.index(output)] - output.predicted)
        effect = moved * np.abs(output.steps[j]).max()
        factor = np.clip(_CLEAR * unexplained / effect, 1, _CLEAR)
        if not link.integrators:
            hold = np.clip(link.dead_time + 4 * link.lag, _CLEAR, 4 * log.count)
    size = f"{float(f'{factor * moved:.2g}'):g} {signal.unit}".strip()
    others = ", with the other inputs still" * (log.moves > 1)
    return (
        f"Step {signal.name} by {size}, or as far as is safe, hold it for "
        f"{duration(hold * log.period)}, and step it back for as long{others}."
    )


def doubts(model: Model) -> list[str]:
    log = model.log
    found = [*log.doubts]
    for j in np.flatnonzero(~log.moved).tolist():
        held = f"; the config holds it at {log.u[j, 0]:g}. Test again with a step in it"
        found.append(
            f"{log.sources[j].name} never moved, so its effect is unknown{held * (j < log.moves)}"
        )
    # Steps at different times have like levels too, but their moves are not alike.
    levels, moves = shared_variance(log.u), shared_variance(np.diff(log.u))
    is_tied = (levels > 0.98) | ((levels > 0.9) & (moves > 0.5))
    if together := [log.sources[j].name for j in np.flatnonzero(is_tied)]:
        found.append(
            f"{listed(together)} moved together, so their effects cannot be told apart. "
            "Test again, and step them one at a time"
        )
    if names := [s.name for s, o in zip(log.outputs, model.outputs, strict=True) if o.same_row]:
        found.append(
            f"the answer of {listed(names)} shows in the same row as its cause, so a row's inputs "
            "are taken to be those that acted before its reading"
        )
    for signal, output in zip(log.outputs, model.outputs, strict=True):
        found += _of_output(model, signal.name, output)
    for j in np.flatnonzero(log.moved).tolist():
        if not any(output.links[j].block for output in model.outputs):
            found.append(f"{log.sources[j].name} has no effect that stands out from the noise")
    return found


def _of_output(model: Model, name: str, output: Output) -> Iterator[str]:
    log = model.log
    if model.strongest(output) is None:
        yield f"{name} responds to no input by more than its noise, so it cannot be controlled"
        return
    if output.fit < _POOR_FIT * output.ceiling / 100:
        yield (
            f"the model fits only {output.fit:.0f}% of {name}, where the noise would allow "
            f"{output.ceiling:.0f}%: look in the plot for a load, or a plant that is not linear"
        )
    for j, (source, link) in enumerate(zip(log.sources, output.links, strict=True)):
        if link.block and _is_unsettled(link, log.u[j], output.steps[j], output.start == "off"):
            found = f"the test is too short for {name} to settle after a move of {source.name}"
        elif link.block and link.margin > VAGUE * abs(link.gain):
            found = f"the gain from {source.name} to {name} is poorly known"
        else:
            continue
        yield f"{found}. {_test(model, output, j)[:-1] if j < log.moves else 'Log for longer'}"


def _is_unsettled(link: Link, u: Array, step: Array, moved_at_first: bool) -> bool:
    """By the last tenth of the step response that the log had time for."""
    least = _SETTLED * np.ptp(u)
    if link.integrators:  # a ramp that was never turned round may be the start of any slow lag
        rise, fall = u - np.minimum.accumulate(u), np.maximum.accumulate(u) - u
        return bool(min(rise.max(), fall.max()) < least)
    seen = step[: len(u) - (0 if moved_at_first else np.argmax(np.abs(u - u[0]) > least))]
    left = np.abs(seen[int(0.9 * len(seen)) :] - link.gain).mean()
    is_stable = not (link.block and link.block.growth)
    return is_stable and bool(left > _SETTLED * max(abs(link.gain), np.abs(seen).max()))
