"""Writes a program that replays a recording through the generated controller."""

from collections.abc import Iterable, Sequence
from string import Template

import numpy as np

from mpctrack.codegen.recording import Sample
from mpctrack.codegen.subject import Naming, Subject
from mpctrack.codegen.translate.storage import table
from mpctrack.codegen.translate.values import text
from mpctrack.model.arrays import Array

_PROGRAM = Template("""\
/* Replays steps that mpctrack's own controller took, and compares the moves. Build it together with
   ../$name.c, for your computer or for the target. It returns 0 if they agree. */
#include <math.h>
#include <stdio.h>

#include "../$name.h"

#define STEPS $steps
#define TOLERANCE $tolerance /* of each input's range */

$tables

static ${name}_controller controller;

int main(void) {
  ${name}_controller *c = &controller;
  double u[${name}_INPUTS], worst = 0;
  int failures = 0, most = 0, counts[3] = {0, 0, 0};
  ${name}_init(c);
  ${name}_set_max_iterations(c, 1000000); /* to see how many the steps need */
  for (int k = 0; k < STEPS; k++) {
    int wrong = 0, status;
$before
    status = ${name}_step(c, measurements + k * ${name}_MEASUREMENTS, u);
    wrong |= status != statuses[k];
    for (int i = 0; i < ${name}_INPUTS; i++) {
      double error = fabs(u[i] - moves[k * ${name}_INPUTS + i]) / ranges[i];
      wrong |= !(error <= TOLERANCE);
      if (error > worst) worst = error;
    }
    if (wrong && !failures++) printf("step %d is the first that differs\\n", k);
    counts[status]++;
    if (${name}_iterations(c) > most) most = ${name}_iterations(c);
    /* The readings answer the recorded moves, so rounding must not be left to build up. */
    ${name}_set_issued(c, moves + k * ${name}_INPUTS);
  }
  printf("steps: %d optimal, %d relaxed, %d fallback\\n", counts[0], counts[1], counts[2]);
  printf("largest error: %.1e of an input's range\\n", worst);
  printf("most iterations: %d\\n", most);
  printf("controller: %lu bytes\\n", (unsigned long)sizeof controller);
  printf("%d passed, %d failed\\n", STEPS - failures, failures);
  return failures != 0;
}
""")


def selftest(subject: Subject, name: str, samples: Sequence[Sample], tolerance: float) -> str:
    system = subject.design.system
    tables = {
        "ranges": [system.limits.span[system.n : len(system.unit)]],
        "measurements": [sample.measurement for sample in samples],
        "moves": [sample.u for sample in samples],
        "statuses": [np.array([sample.status for sample in samples])],
    }
    before = []
    for k, sample in enumerate(samples):
        if sample.setpoint is not None:
            tables[f"setpoint{k}"] = [sample.setpoint[1]]
            call = setter(subject, sample.setpoint[0], f"setpoint{k}")
            before.append(f"if (k == {k}) wrong |= {name}_{call};")
    if len(samples[0].v):
        tables["measured"] = [sample.v for sample in samples]
        before.append(f"wrong |= {name}_set_measured(c, measured + k * {name}_MEASURED, 1);")
    return _PROGRAM.substitute(
        name=name,
        steps=len(samples),
        tolerance=tolerance,
        tables="\n\n".join(array(key, rows) for key, rows in tables.items()),
        before="\n".join(f"    {line}" for line in before),
    )


def setter(subject: Subject, naming: Naming, values: str) -> str:
    """The call that gives the controller `c` this set-point, without its prefix."""
    main = subject.columns(subject.main)
    if naming is subject.named and subject.is_chosen:
        return f"set_named(c, {values})"
    calls = {
        subject.columns("y"): f"set_outputs(c, {values})",
        main: f"set_reference(c, {values}, NULL)",
        main + subject.columns("u"): f"set_reference(c, {values}, {values} + {len(main)})",
    }
    return calls[naming.columns]


def array(name: str, rows: Iterable[Array]) -> str:
    """A constant that holds the rows one after another."""
    flat = np.concatenate(list(rows))
    element = "double" if flat.dtype.kind == "f" else "int"
    return f"static const {element} {name}[] = {{\n{table(map(text, flat.tolist()))}\n}};"
