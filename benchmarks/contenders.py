"""Generated code and its compiled peers, each as the C that c/replay.c runs.

Each goes from the state to the move. The peers are given the reduced problem, on which they are the
fastest, and the filled-in reference. They neither check their answers nor judge the sensors.
"""

import contextlib
import io
import subprocess
import sys
import tarfile
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np
import qocogen
from scipy import sparse

from mpctrack.codegen.files import generate
from mpctrack.codegen.selftest import array
from mpctrack.control.design import Design
from mpctrack.solvers.qp.standard_form import conic_rows, dense_form

BUILD = Path("build/benchmarks/c")

# out = constant + matrix' in, where the matrix has a row for each entry of `in`.
_AFFINE = """
static inline void affine(int n, int m, const double *restrict constant,
                          const double *restrict matrix, const double *restrict in,
                          double *restrict out) {
  for (int i = 0; i < m; i++) out[i] = constant ? constant[i] : 0;
  for (int j = 0; j < n; j++)
    for (int i = 0; i < m; i++) out[i] += matrix[j * m + i] * in[j];
}
static void prepare(int k) { (void)k; }
"""


class Contender(NamedTuple):
    folder: Path  # has contender.h
    sources: list[Path]
    flags: tuple[str, ...] = ()


def generated(scenario, name, **options):
    folder, references = BUILD / name, scenario.references
    made = generate(scenario.config, folder, references[0], name="loop", **options)
    named, leg = (
        [[*each["x"].values()] for each in references],
        len(scenario.states) // len(references),
    )
    code = f"""
#include "loop.h"
#define STATE_BYTES sizeof controller
static loop_controller controller;
static void start(void) {{ loop_init(&controller); }}
static void prepare(int k) {{
  if (k % {leg} == 0) loop_set_named(&controller, named + k / {leg} * loop_NAMED);
}}
static int step(int k, double *u) {{
  return loop_step(&controller, states + k * loop_MEASUREMENTS, u);
}}
"""
    _write(folder, scenario, {"states": scenario.states, "named": np.array(named, float)}, code)
    return Contender(folder, [made.code])


def daqp(scenario, name):
    """Warm, and through the inner calls that its own generated code makes: with the origin at the
    unconstrained optimum, only the bounds change."""
    form, reduced = _reduced(scenario)
    A, gradients = form.A.toarray(), reduced["gradients"]
    used = A.any(axis=1)
    upper, lower = np.clip([form.upper[used], form.lower[used]], -1e30, 1e30)
    tables = {
        "parameters": reduced["parameters"],
        "A": A[used],
        "upper": [upper],
        "lower": [lower],
        "offsets": (form.Ap.toarray().T[reduced["used"]] - gradients @ A.T)[:, used],
        "from_p": reduced["from_p"] - gradients @ reduced["from_v"],
        "from_v": reduced["from_v"],
    }
    code = f"""
#include "api.h"
#include "utils.h"
enum {{ P = {len(gradients)}, N = {A.shape[1]}, M = {used.sum()} }};
#define STATE_BYTES 0
{_AFFINE}
static DAQPWorkspace work;
static DAQPProblem problem;
static double high[M], low[M];
static void start(void) {{
  static const DAQPWorkspace empty;
  work = empty;
  for (int i = 0; i < M; i++) high[i] = upper[i], low[i] = lower[i];
  problem = (DAQPProblem){{.n = N, .m = M, .A = (double *)A, .bupper = high, .blower = low}};
  setup_daqp(&problem, &work, NULL);
}}
static int step(int k, double *u) {{
  double offset[M], direct[INPUTS];
  affine(P, M, NULL, offsets, parameters + k * P, offset);
  for (int i = 0; i < M; i++) high[i] = upper[i] - offset[i], low[i] = lower[i] - offset[i];
  daqp_update_d(&work, high, low);
  int flag = daqp_ldp(&work);
  ldp2qp_solution(&work);
  affine(P, INPUTS, NULL, from_p, parameters + k * P, direct);
  affine(N, INPUTS, direct, from_v, work.x, u);
  return flag <= 0;
}}
"""
    _write(BUILD / name, scenario, tables, code)
    library = _daqp_sources()
    own = ("-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math")  # as in its own build
    return Contender(BUILD / name, sorted(library.glob("src/*.c")), (f"-I{library}/include", *own))


def qoco(scenario, name):
    """It has no warm start. Its line search gets 10 bisections, in place of 5."""
    (form, reduced), folder = _reduced(scenario), BUILD / name
    rows, p = conic_rows(form), scenario.parameters[0]
    G, (m, n) = sparse.csc_matrix(rows.G), rows.G.shape
    assert not rows.zeros
    folder.mkdir(parents=True, exist_ok=True)
    with contextlib.redirect_stdout(io.StringIO()):
        problem = form.hessian(), form.gradient(p), None, None, G, rows.b + rows.Bp @ p
        cones = rows.signs, rows.cones, [3] * rows.cones
        qocogen.generate_solver(n, m, 0, *problem, *cones, str(folder), "solver")
    tables = {key: reduced[key] for key in ("parameters", "gradients", "from_p", "from_v")}
    tables |= {"bounds": [rows.b], "offsets": rows.Bp.toarray().T[reduced["used"]]}
    code = f"""
#include "solver/qoco_custom.h"
enum {{ P = {len(reduced["gradients"])}, N = {n}, M = {m} }};
#define STATE_BYTES sizeof work
{_AFFINE}
static Workspace work;
static void start(void) {{
  load_data(&work);
  set_default_settings(&work);
  work.settings.bisect_iters = 10;
}}
static int step(int k, double *u) {{
  double c[N], h[M], direct[INPUTS];
  affine(P, N, NULL, gradients, parameters + k * P, c);
  affine(P, M, bounds, offsets, parameters + k * P, h);
  update_c(&work, c);
  update_h(&work, h);
  qoco_custom_solve(&work);
  affine(P, INPUTS, NULL, from_p, parameters + k * P, direct);
  affine(N, INPUTS, direct, from_v, work.sol.x, u);
  return work.sol.status != QOCO_CUSTOM_SOLVED;
}}
"""
    _write(folder, scenario, tables, code)
    sources = [path for path in sorted(folder.glob("solver/*.c")) if path.name != "runtest.c"]
    return Contender(folder, sources)


def _reduced(scenario):
    """The form, and its maps from those parameters that are ever other than zero."""
    design = Design(scenario.config)
    form, used = dense_form(design.stated.program), scenario.parameters.any(axis=0)
    first, moves = len(used), []
    for unit in np.eye(first + len(form.price)):
        point = np.zeros(design.stated.program.size)
        point[:first] = unit[:first]
        form.store(unit[first:], point)
        moves.append(design.prediction(point).u[0])
    assert not scenario.config.plant.u_op.any()
    return form, {
        "used": used,
        "parameters": scenario.parameters[:, used],
        "gradients": np.array([form.gradient(p) for p in np.eye(first)[used]]),
        "from_p": np.array(moves)[:first][used],
        "from_v": np.array(moves)[first:],
    }


def _daqp_sources():
    """Its wheel has no headers, so the sources of the same version are fetched, once."""
    name = f"daqp-{version('daqp')}"
    if not (BUILD / name).exists():
        wanted = f"daqp=={version('daqp')}"
        pip = [sys.executable, "-m", "pip", "download", "-q", "--no-deps", "--no-binary", "daqp"]
        subprocess.run([*pip, wanted, "-d", BUILD], check=True)
        with tarfile.open(BUILD / f"{name}.tar.gz") as archive:
            archive.extractall(BUILD, filter="data")
    return BUILD / name / "csrc"


def _write(folder, scenario, tables, code):
    sizes = (
        f"#define STEPS {len(scenario.states)}\n#define INPUTS {len(scenario.config.plant.inputs)}"
    )
    folder.mkdir(parents=True, exist_ok=True)
    parts = [sizes, *(array(key, rows) for key, rows in tables.items()), code]
    (folder / "contender.h").write_text("\n".join(parts))
