"""Writes the header and the source file."""

import textwrap
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mpctrack.codegen import single
from mpctrack.codegen.firmware import ALARM_BITS, Firmware
from mpctrack.codegen.interface import Public, interface
from mpctrack.codegen.names import comment
from mpctrack.codegen.subject import Subject
from mpctrack.codegen.translate.storage import SELF
from mpctrack.codegen.translate.unit import translate

SIGNATURE = "/* Written by mpctrack generate. Do not edit. */"


class Source(NamedTuple):
    header: str
    code: str
    table_bytes: int


def source(subject: Subject, name: str, most_iterations: int) -> Source:
    """`name` is an identifier already."""
    firmware = Firmware(subject, most_iterations)
    publics, constants = interface(subject, firmware), firmware.replacements()
    for module, tolerances in single.CONSTANTS.items() if subject.is_single else ():
        constants[module] = constants.get(module, {}) | tolerances
    calls = [public.body for public in publics]
    unit = translate(name, calls, firmware.workspaces, constants, is_single=subject.is_single)
    bodies = ["\n".join([*unit.initialisation, unit.bodies[0]]), *unit.bodies[1:]]
    title = _comment(_summary(subject))
    sizes = {
        "PLAN_ROWS": subject.design.plan_rows,
        "FORECAST_ROWS": len(firmware.observer.forecast),
        "MAX_ITERATIONS": most_iterations,
    }
    bits = (f"  {name}_ALARM_{code.upper()} = {1 << i}" for i, code in enumerate(ALARM_BITS))
    header = [
        f"{title}\n#ifndef {name}_H\n#define {name}_H\n\n#include <stdint.h>",
        '#ifdef __cplusplus\nextern "C" {\n#endif',
        f"#define {name}_DT {subject.design.config.plant.dt!r} /* seconds from step to step */",
        *_lists(subject, name, firmware.alarmed),
        "\n".join(f"#define {name}_{key} {size}" for key, size in sizes.items()),
        f"enum {{ {name}_OPTIMAL, {name}_RELAXED, {name}_FALLBACK }};",
        "enum {\n" + ",\n".join(bits) + "\n};",
        _comment(
            "All that a loop remembers. Put it anywhere, and copy it freely, but use it only "
            "through the functions below."
        )
        + f"\n{unit.types}",
        *(
            f"{_comment(p.meaning.replace('$', f'{name}_'))}\n{_head(name, p, 'c')};"
            for p in publics
        ),
        "#ifdef __cplusplus\n}\n#endif\n\n#endif\n",
    ]
    code = [
        f'{title}\n#include "{name}.h"',
        "#include <math.h>\n#include <stdlib.h>\n#include <string.h>",
        "#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__\n"
        '#error "This code relies on infinity and NaN: build it without -ffast-math."\n#endif',
        unit.definitions,
        *(
            f"{_head(name, public, SELF)} {{\n{textwrap.indent(body, '  ')}\n}}"
            for public, body in zip(publics, bodies, strict=True)
        ),
    ]
    return Source("\n\n".join(header), "\n\n".join(code) + "\n", unit.table_bytes)


def _summary(subject: Subject) -> str:
    config, tuning = subject.design.config, subject.design.config.tuning
    delay = f" A move acts {tuning.delay} samples after its step." if tuning.delay else ""
    return (
        f"The loop {config.name}: {tuning.kind}, N = {tuning.N}, terminal {tuning.terminal}. "
        f"Values are absolute, and in the config's units.{delay}"
        + " It computes in single precision."
        * subject.is_single
    )


def _lists(subject: Subject, name: str, alarmed: Sequence[str]) -> Iterator[str]:
    """The length of each kind of vector, and its entries in order."""
    config = subject.design.config
    plant = config.plant
    lists = {
        "MEASUREMENTS": subject.design.watching.names,
        "INPUTS": plant.inputs,
        "STATES": plant.states,
        "OUTPUTS": plant.outputs,
        "MEASURED": plant.measured,
        "DISTURBANCES": config.sensors.disturbances if config.sensors else (),
        "ALARMED": alarmed,
    }
    if subject.is_chosen:
        lists["NAMED"] = [plant.signals[i] for i in subject.named.columns]
    if subject.first.zoned:
        lists["ZONED"] = [plant.signals[i] for i in subject.first.zoned]
    for key, names in lists.items():
        units = (f" ({plant.units[each]})" if each in plant.units else "" for each in names)
        listed = ", ".join(
            f"{i} {each}{unit}" for i, (each, unit) in enumerate(zip(names, units, strict=True))
        )
        yield f"{_comment(listed)}\n" * bool(names) + f"#define {name}_{key} {len(names)}"


def _head(name: str, public: Public, controller: str) -> str:
    parameters = ", ".join(filter(None, [f"{name}_controller *{controller}", public.parameters]))
    return f"{public.result} {name}_{public.name}({parameters})"


def _comment(text: str) -> str:
    return "/* " + "\n   ".join(textwrap.wrap(comment(text), 94, break_on_hyphens=False)) + " */"
