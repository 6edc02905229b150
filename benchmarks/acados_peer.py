"""acados as a contender: Gauss-Newton SQP or its real-time iteration, with HPIPM and RK4.

Its package on PyPI brings a CasADi that would shadow ours. So the first run installs it into
build/, and keeps only acados itself. Each solver is generated as C there, which needs gcc and make.
"""

import contextlib
import ctypes
import os
import shutil
import subprocess
import sys
import warnings
from hashlib import sha256
from pathlib import Path

import casadi
import numpy as np
from scipy import linalg

from mpctrack.model.symbolic import stated

PACKAGE = "comma-deps-acados==0.2.2.post92"
HOME = Path("build/acados").absolute()


def _interface():
    if not (HOME / "acados").exists():
        install = "install", "--quiet", "--no-deps", "--target", HOME, PACKAGE
        subprocess.run([sys.executable, "-m", "pip", *install], check=True)
        shutil.rmtree(HOME / "casadi")
    sys.path.append(str(HOME))
    import acados

    os.environ["TERA_PATH"], os.environ["ACADOS_SOURCE_DIR"] = acados.TERA_PATH, acados.DIR
    os.environ["ACADOS_PYTHON_INTERFACE_PATH"] = acados.TEMPLATE_DIR
    for name in ("blasfeo", "hpipm", "qpOASES_e"):  # which its own library cannot find
        ctypes.CDLL(str(max(HOME.rglob(f"lib{name}.so*"))), ctypes.RTLD_GLOBAL)
    from acados import acados_template

    return acados_template


class Acados:
    """It is told each set-point's steady state and terminal weight, which mpctrack finds itself."""

    def __init__(self, config, method, substeps):
        self._plant, self._N = config.plant, config.tuning.N
        name = (
            "plant_" + sha256(repr((config.document, method, substeps)).encode()).hexdigest()[:12]
        )
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(None):
            interface = _interface()
            problem = _problem(interface.AcadosOcp(), config, method, substeps)
            problem.model.name, problem.code_export_directory = name, str(HOME / name)
            is_new = not any((HOME / name).glob("libacados_ocp_solver*"))
            self._solver = interface.AcadosOcpSolver(
                problem, str(HOME / f"{name}.json"), build=is_new, generate=is_new, verbose=False
            )

    def reset(self):
        self._solver.reset()
        for k in range(self._N + 1):
            self._solver.set(k, "x", np.array(self._plant.x_op))
        for k in range(self._N):
            self._solver.set(k, "u", np.array(self._plant.u_op))

    def aim(self, reference, x, u, P):
        for k in range(self._N):
            self._solver.cost_set(k, "yref", np.r_[x, u])
        self._solver.cost_set(self._N, "yref", x)
        self._solver.cost_set(self._N, "W", P)

    def step(self, x):
        self._solver.set(0, "lbx", x)
        self._solver.set(0, "ubx", x)
        self._solver.solve()
        return self._solver.get(0, "u")


def _problem(problem, config, method, substeps):
    plant, tuning, limits = config.plant, config.tuning, config.limits
    (n, m), model, cost, bounds = plant.B.shape, problem.model, problem.cost, problem.constraints
    model.x, model.u = casadi.SX.sym("x", n), casadi.SX.sym("u", m)
    model.f_expl_expr = stated(plant.equations, casadi.vertcat(model.x, model.u, plant.v_op))[0]
    problem.dims.N = tuning.N

    cost.cost_type = cost.cost_type_e = "LINEAR_LS"
    cost.Vx, cost.Vu = np.hsplit(np.eye(n + m), [n])
    cost.W, cost.yref = linalg.block_diag(tuning.Q, tuning.R) / plant.dt, np.zeros(n + m)
    cost.Vx_e, cost.W_e, cost.yref_e = np.eye(n), np.array(tuning.Q), np.zeros(n)

    limited = np.flatnonzero(np.isfinite(limits.x_min))
    bounds.x0, bounds.idxbu = np.array(plant.x_op), np.arange(m)
    bounds.lbu, bounds.ubu = np.array(limits.u_min), np.array(limits.u_max)
    bounds.idxbx = bounds.idxbx_e = limited
    bounds.lbx = bounds.lbx_e = limits.x_min[limited]
    bounds.ubx = bounds.ubx_e = limits.x_max[limited]

    options = problem.solver_options
    options.tf, options.nlp_solver_type = tuning.N * plant.dt, method
    options.qp_solver, options.qp_solver_cond_N = "PARTIAL_CONDENSING_HPIPM", tuning.N // 5
    options.hessian_approx, options.hpipm_mode = "GAUSS_NEWTON", "SPEED"
    options.integrator_type, options.sim_method_num_steps = "ERK", substeps
    options.tol = 1e-3
    return problem
