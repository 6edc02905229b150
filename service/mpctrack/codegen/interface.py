"""The public functions: what the header says of each, and its C around the translated calls."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from mpctrack.codegen import single
from mpctrack.codegen.firmware import Firmware
from mpctrack.codegen.modes import Mode
from mpctrack.codegen.subject import Columns, Naming, Subject
from mpctrack.codegen.translate.functions import Functions
from mpctrack.codegen.translate.unit import outside
from mpctrack.codegen.translate.values import Scalar

_ENDS = "low", "high"
_REFUSES = "Returns 0, or -1 and changes nothing if a value is not finite or is absurdly far off."


class Public(NamedTuple):
    """In `meaning`, a $ stands for the prefix and its underscore."""

    result: str
    name: str
    parameters: str  # after the controller
    meaning: str
    body: Callable[[Functions], str]


def interface(subject: Subject, firmware: Firmware) -> list[Public]:
    """The first is `init`, whose body is to follow the initialisation of the struct."""
    return [
        *_references(subject, firmware),
        *_steps(subject, firmware),
        *_readings(subject, firmware),
    ]


def _references(subject: Subject, firmware: Firmware) -> Iterator[Public]:
    main, inputs, outputs = map(subject.columns, (subject.main, "u", "y"))

    def mode_of(naming: Naming) -> Mode:
        return next(m for m, n in zip(firmware.modes, subject.namings, strict=True) if n is naming)

    def resume(c: Functions) -> str:
        first = firmware.modes[0]
        return f"{c.call(first.resume)};\n(void){c.call(firmware.enter, first)};"

    def aim(c: Functions, naming: Naming | None = None, /, **parts: Columns) -> str:
        """Returns from the C function. Each part is a parameter, but for `u_op`."""
        mode, first, tests = mode_of(naming or subject.naming(sum(parts.values(), ()))), 0, []
        for name, columns in parts.items():
            values = subject.plant.u_op if name == "u_op" else outside(name, len(columns))
            tests += [name] * (name != "u_op") + [c.call(mode.accept, values, first)]
            first += len(columns)
        tests += [c.call(mode.aim), c.call(firmware.enter, mode)]
        return f"return {' && '.join(tests)} ? 0 : -1;"

    def set_zones(c: Functions) -> str:
        mode, ends = firmware.modes[0], (outside(end, len(subject.first.zoned)) for end in _ENDS)
        tests = *_ENDS, c.call(mode.set_zones, *ends), c.call(firmware.enter, mode)
        return f"return {' && '.join(tests)} ? 0 : -1;"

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
    if subject.is_chosen and subject.named.columns:
        yield Public(
            "int",
            "set_named",
            "const double *values",
            "The same for the $NAMED signals that have values in the first reference. Its zones, "
            "ramps and prices hold too.",
            lambda c: aim(c, subject.named, values=subject.named.columns),
        )
    if subject.first.zoned:
        meaning = f"The first reference, with these ends for its $ZONED zones. {_REFUSES}"
        yield Public(
            "int", "set_zones", "const double *low, const double *high", meaning, set_zones
        )
    if subject.is_moving:
        shape = subject.first.target.asked.shape
        meaning = f"Go back to the {shape} reference. Its phase counts from $init."
        yield Public("void", "resume", "", meaning, resume)


def _steps(subject: Subject, firmware: Firmware) -> Iterator[Public]:
    observer, m = firmware.observer, subject.design.system.m
    measurement, u = outside("measurement", len(observer.reading)), outside("u", m)
    gap = "marks a missing reading" if subject.design.config.sensors else "makes it fall back"

    def step(c: Functions) -> str:
        call = c.call(firmware.step, measurement, outside("u", m, writable=True))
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
    if observer.forecast.size:
        v, rows = outside("v", *observer.forecast.shape), Scalar("rows", int)
        yield Public(
            "int",
            "set_measured",
            "const double *v, int rows",
            "Before a step: the measured disturbances, as rows of $MEASURED. The first is for that "
            "step, and any others are a forecast. At most $FORECAST_ROWS are read, and the last is "
            f"held. {_REFUSES}",
            lambda c: f"return v && rows > 0 && {c.call(firmware.expect, v, rows)} ? 0 : -1;",
        )
    yield Public(
        "int",
        "set_applied",
        "const double *u",
        "Before a step: the input that really acted over the last sample, if it was not the "
        "controller's. Before the first step, the input that the plant has had so far. Returns 0, "
        "or -1 and changes nothing if a value is not finite.",
        lambda c: f"return u && {c.call(firmware.correct, u, 0)} ? 0 : -1;",
    )
    yield Public(
        "int",
        "set_issued",
        "const double *u",
        "Likewise, the move that was sent in place of the last step's. With no delay, that is the "
        "same thing.",
        lambda c: f"return u && {c.call(firmware.correct, u, -1)} ? 0 : -1;",
    )
    yield Public(
        "void",
        "set_max_iterations",
        "int most",
        "A step that needs more falls back. At first it is $MAX_ITERATIONS.",
        lambda c: f"{c.call(firmware.cap, Scalar('most', int))};",
    )


def _readings(subject: Subject, firmware: Firmware) -> Iterator[Public]:
    readout = subject.design.readout
    sizes = {"x": readout.n, "y": len(subject.columns("y")), "d": readout.disturbances}

    def estimate(c: Functions) -> str:
        lines, first = [], 0
        for name, size in sizes.items():
            call = c.call(firmware.believed, first, outside(name, size, writable=True))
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
    plan = outside("u", *firmware.plan.rows.shape, writable=True)
    meaning = "The last step's move and those planned after it: $PLAN_ROWS rows of $INPUTS."
    yield Public(
        "void", "plan", "double *u", meaning, lambda c: f"{c.call(firmware.planned, plan)};"
    )
    yield Public(
        "int",
        "iterations",
        "",
        "How many the last step took.",
        lambda c: f"return (int){c.call(firmware.iterations)};",
    )
    yield Public(
        "int",
        "alarms",
        "int signal",
        "The $ALARM bits that are on for one of the alarmed signals, or for any if it is negative.",
        lambda c: f"return (int){c.call(firmware.alarms_of, Scalar('signal', int))};",
    )
