"""The public functions: what the header says of each, and its C around the translated calls."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from mpctrack.codegen import single
from mpctrack.codegen.runtime import loop, setpoint
from mpctrack.codegen.subject import Columns, Subject
from mpctrack.codegen.translate.functions import Functions
from mpctrack.codegen.translate.unit import outside
from mpctrack.codegen.translate.values import Scalar

_REFUSES = "Returns 0, or -1 and changes nothing if a value is not finite or is absurdly far off."


class Public(NamedTuple):
    """In `meaning`, a $ stands for the prefix and its underscore."""

    result: str
    name: str
    parameters: str  # after the controller
    meaning: str
    body: Callable[[Functions], str]


def interface(subject: Subject, running: loop.Loop) -> list[Public]:
    """The first is `init`, whose body is to follow the initialisation of the struct."""
    return [*_references(subject, running), *_steps(subject, running), *_readings(subject, running)]


def _references(subject: Subject, running: loop.Loop) -> Iterator[Public]:
    follower, target = running.cascade.follower, subject.target
    main, inputs, outputs = map(subject.columns, (subject.main, "u", "y"))
    within_limits = bool(target.compensation.adjusted.any())

    def resume(c: Functions) -> str:
        mean = target.compensation.mean
        return f"{c.call(setpoint.resume, follower, mean, within_limits, target.admissible)};"

    def aim(c: Functions, **parts: Columns) -> str:
        """Returns from the C function. Each part is a parameter, but for `u_op`."""
        naming, first, tests = (
            follower.namings[subject.namings.index(sum(parts.values(), ()))],
            0,
            [],
        )
        for name, columns in parts.items():
            values = (
                subject.design.config.plant.u_op if name == "u_op" else outside(name, len(columns))
            )
            tests += [name] * (name != "u_op")
            tests.append(c.call(setpoint.accept, follower, naming, values, first))
            first += len(columns)
        return (
            f"return {' && '.join(tests)} && {c.call(setpoint.aim_at, follower, naming)} ? 0 : -1;"
        )

    first = (
        "the reference that it was generated with" if subject.is_chosen else "the operating point"
    )
    first_part = "$STATES states" if subject.main == "x" else "$OUTPUTS outputs"
    implied = {"u_op": inputs} if subject.implies_inputs else {}
    absent = "those of the operating point" if implied else "chosen to suit, also under a load"
    yield Public("void", "init", "", f"Start a run. The loop is to follow {first}.", resume)
    yield Public(
        "int",
        "set_reference",
        "const double *x, const double *u",
        f"Go to a set-point: x has the {first_part} and u the $INPUTS inputs. If u is NULL, they "
        f"are {absent}. The loop settles as near as the limits allow. {_REFUSES}",
        lambda c: f"if (u) {aim(c, x=main, u=inputs)}\n{aim(c, x=main, **implied)}",
    )
    if outputs:
        meaning = "The same for the $OUTPUTS outputs alone."
        yield Public("int", "set_outputs", "const double *y", meaning, lambda c: aim(c, y=outputs))
    if subject.is_chosen:
        yield Public(
            "int",
            "set_named",
            "const double *values",
            "The same for the $NAMED signals that the first reference names.",
            lambda c: aim(c, values=subject.named),
        )
    if subject.is_moving:
        meaning = f"Go back to the {target.asked.shape} reference. Its phase counts from $init."
        yield Public("void", "resume", "", meaning, resume)


def _steps(subject: Subject, running: loop.Loop) -> Iterator[Public]:
    watcher, m = running.observer.value, subject.design.system.m
    measurement, u = outside("measurement", len(watcher.reading)), outside("u", m)
    gap = "marks a missing reading" if subject.design.config.sensors else "makes it fall back"

    def step(c: Functions) -> str:
        call = c.call(loop.step, running, measurement, outside("u", m, writable=True))
        clamps = single.clamps(subject.design.config.limits) if subject.is_single else []
        return "\n".join([f"int status = (int){call};", *clamps, "return status;"])

    yield Public(
        "int",
        "step",
        "const double *measurement, double *u",
        "Call it once in each sample. It turns $MEASUREMENTS readings into $INPUTS inputs, which "
        f"always keep their limits. NaN {gap}. Returns $OPTIMAL, $RELAXED or $FALLBACK.",
        step,
    )
    if watcher.forecast.size:
        v, rows = outside("v", *watcher.forecast.shape), Scalar("rows", int)
        yield Public(
            "int",
            "set_measured",
            "const double *v, int rows",
            "Before a step: the measured disturbances, as rows of $MEASURED. The first is for that "
            "step, and any others are a forecast. At most $FORECAST_ROWS are read, and the last is "
            f"held. {_REFUSES}",
            lambda c: f"return v && rows > 0 && {c.call(loop.expect, running, v, rows)} ? 0 : -1;",
        )
    yield Public(
        "int",
        "set_applied",
        "const double *u",
        "Before a step: the input that really acted over the last sample, if it was not the "
        "controller's. Before the first step, the input that the plant has had so far. Returns 0, "
        "or -1 and changes nothing if a value is not finite.",
        lambda c: f"return u && {c.call(loop.correct, running, u, 0)} ? 0 : -1;",
    )
    yield Public(
        "int",
        "set_issued",
        "const double *u",
        "Likewise, the move that was sent in place of the last step's. With no delay, that is the "
        "same thing.",
        lambda c: f"return u && {c.call(loop.correct, running, u, -1)} ? 0 : -1;",
    )
    yield Public(
        "void",
        "set_max_iterations",
        "int most",
        "A step that needs more falls back. At first it is $MAX_ITERATIONS.",
        lambda c: f"{c.call(loop.cap, running, Scalar('most', int))};",
    )


def _readings(subject: Subject, running: loop.Loop) -> Iterator[Public]:
    readout = subject.design.readout
    sizes = {"x": readout.n, "y": len(subject.columns("y")), "d": readout.disturbances}

    def estimate(c: Functions) -> str:
        lines, first = [], 0
        for name, size in sizes.items():
            call = c.call(loop.believed, running, first, outside(name, size, writable=True))
            lines.append(f"if ({name}) {call};" if size else f"(void){name};")
            first += size
        return "\n".join(lines)

    yield Public(
        "void",
        "estimate",
        "double *x, double *y, double *d",
        "What the last step believed: $STATES states, $OUTPUTS outputs and $DISTURBANCES "
        "estimated disturbances. Any may be NULL.",
        estimate,
    )
    plan = outside("u", *running.frame.value.plan.shape, writable=True)
    meaning = "The last step's move and those planned after it: $PLAN_ROWS rows of $INPUTS."
    yield Public(
        "void", "plan", "double *u", meaning, lambda c: f"{c.call(loop.planned, running, plan)};"
    )
    yield Public(
        "int",
        "iterations",
        "",
        "How many the last step took.",
        lambda c: f"return (int){c.call(loop.iterations, running)};",
    )
    yield Public(
        "int",
        "alarms",
        "int signal",
        "The $ALARM bits that are on for one of the alarmed signals, or for any if it is negative.",
        lambda c: f"return (int){c.call(loop.alarms_of, running, Scalar('signal', int))};",
    )
