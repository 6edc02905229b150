"""The problems with the LQR terminal in CVXPY, and the least cost that any controller could reach.

The plant's matrices are read off the simulator, so nothing here comes from the product. The state
is the simulator's, then the outputs, then the last move. Operating points must be zero unless the
plant is plain matrices.
"""

import cvxpy as cp
import numpy as np
from scipy import linalg

from plant_sim import linear_plant
from tests.support.oracle import Oracle, norm, root, solve, weight

_TAIL = 60  # steps


class LqrOracle(Oracle):
    def __init__(self, config):
        plant, limits, tuning = linear_plant(config), config["limits"], config["controller"]
        named, p, m = len(plant.states), len(plant.controlled), len(plant.inputs)
        rest = np.r_[plant.x_op, plant.hidden]
        order, q = len(rest), len(plant.measured)

        def following(values):
            x, u, v, next_v = np.split(values, np.cumsum([order, m, q]))
            x = plant.advance(rest + x, plant.u_op + u, v)
            return np.r_[x - rest, plant.respond(x, next_v), u]

        table = np.transpose([following(each) for each in np.eye(order + m + 2 * q)])
        A, B, self.Bv, self.Dv = np.hsplit(table, np.cumsum([order, m, q]))
        self.n = n = order + p + m
        self.of_x, self.of_y, last = np.eye(named, n), np.eye(p, n, order), np.eye(m, n, order + p)

        def on_state(of_x, of_y):
            X, Y = weight(tuning.get(of_x, 0), named), weight(tuning.get(of_y, 0), p)
            return self.of_x.T @ X @ self.of_x + self.of_y.T @ Y @ self.of_y

        def bounds(side, none):
            x, y = (np.array(limits.get(f"{key}_{side}", none), float) for key in "xy")
            return np.r_[np.full(named, x), np.full(order - named, none), np.full(p, y), [none] * m]

        wide = {"E": np.array(limits["E"]) @ self.of_x} if "E" in limits else {}
        super().__init__(
            {
                "plant": {"A": np.pad(A, ((0, 0), (0, p + m))), "B": B, "u_op": plant.u_op}
                | {"x_op": np.r_[rest, np.zeros(p), plant.u_op]},
                "limits": limits
                | wide
                | {"x_min": bounds("min", -np.inf), "x_max": bounds("max", np.inf)}
                | {
                    key: np.full(m, limits[key]) for key in {"u_min", "u_max", "du_max"} & {*limits}
                },
                "controller": {"kind": "mpct", "sigma": 0}
                | tuning
                | {"Q": on_state("Q", "Qy"), "T": on_state("T", "Ty")}
                | {"Th": on_state("Th" if "Th" in tuning else "T", "Ty")},
            }
        )
        change = np.hstack([-last, np.eye(m)])
        self.stage = linalg.block_diag(self.Q, self.R)
        self.stage += change.T @ weight(tuning.get("Rdu", 0), m) @ change
        self.v = np.zeros((1, q))  # the forecast, whose last row is held

    def advance(self, x, u, j=-1):
        now, then = (self.v[min(i, len(self.v) - 1)] for i in (j, j + 1 if j >= 0 else j))
        return super().advance(x, u) + self.Bv @ now + self.Dv @ then

    def spread(self, reference):
        """A reference in full x, y and u, as one in this state and u."""
        if "center" in reference:
            return reference | {k: self.spread(reference[k]) for k in ("center", "sin", "cos")}
        x, y = (np.array(reference.get(key, [])) for key in "xy")
        return {"x": x @ self.of_x + y @ self.of_y, "u": reference["u"]}

    def moves(self, x0, reference, k=0):
        n, N, W = self.n, self.N, self.stage
        P = linalg.solve_discrete_are(self.A, self.B, W[:n, :n], W[n:, n:], s=W[:n, n:])
        K = -np.linalg.solve(W[n:, n:] + self.B.T @ P @ self.B, self.B.T @ P @ self.A + W[n:, :n])
        x, u = cp.Variable((N + 1, n)), cp.Variable((N, self.m))
        at, cost, constraints = self._artificial(self.spread(reference), k)
        constraints.append(x[0] == x0)
        for j in range(N):
            cost += norm(cp.hstack([x[j] - at(j)[0], u[j] - at(j)[1]]), W)
            constraints.append(x[j + 1] == self.advance(x[j], u[j], j))
            constraints += self._inside(x[j], u[j], 0, self.F.any(axis=1) if j == 0 else True)
        e = x[N] - at(N)[0]
        cost += norm(e, P)
        decays = np.vstack([np.linalg.matrix_power(self.A + self.B @ K, j) for j in range(_TAIL)])
        errors = cp.reshape(decays @ e, (_TAIL, n), order="C")
        xs, us = (cp.vstack([at(N + j)[i] for j in range(_TAIL)]) for i in (0, 1))
        constraints += self._all_inside(xs + errors, us + errors @ K.T)
        constraints += self._all_slow(cp.vstack([x0[None, -self.m :], u, us + errors @ K.T]))
        # With less regularisation, the solver loses digits on the singular weights.
        return u.value if solve(cost, constraints, 1e-8) else None

    def least_cost(self, x, u, samples):
        """From the operating point to the rest (x, u), by one program over the whole run."""
        X, U = cp.Variable((samples + 1, self.n)), cp.Variable((samples, self.m))
        dx, du = X - self.x_op[None], U - self.u_op[None]
        constraints = [dx[0] == 0, dx[1:] == dx[:-1] @ self.A.T + du @ self.B.T]
        errors = cp.hstack([X[:-1] - x[None], U - u[None]])
        problem = cp.Problem(
            cp.Minimize(cp.sum_squares(errors @ root(self.stage))),
            constraints + self._all_inside(X[:-1], U),
        )
        return problem.solve(cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND)

    def _all_inside(self, x, u):
        rows = x @ self.E.T + u @ self.F.T
        low, high = (np.flatnonzero(np.isfinite(bound)) for bound in (self.lower, self.upper))
        both = [rows[:, low] >= self.lower[None, low]] if len(low) else []
        return both + ([rows[:, high] <= self.upper[None, high]] if len(high) else [])

    def _all_slow(self, u):
        slow = np.flatnonzero(np.isfinite(self.du_max))
        return [cp.abs(u[1:, slow] - u[:-1, slow]) <= self.du_max[None, slow]] if len(slow) else []
