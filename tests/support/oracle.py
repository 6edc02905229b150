"""The four control problems in CVXPY, straight from their equations and in the user's units.

It reads a config as a plain dict of discrete matrices, and shares no code with the product.
"""

import warnings

import cvxpy as cp
import numpy as np


class Oracle:
    def __init__(self, config):
        plant, limits, tuning = config["plant"], config.get("limits", {}), config["controller"]
        self.A, self.B = np.array(plant["A"]), np.array(plant["B"])
        self.n, self.m = n, m = self.B.shape
        self.x_op = np.array(plant.get("x_op", np.zeros(n)))
        self.u_op = np.array(plant.get("u_op", np.zeros(m)))
        self.kind, self.N, self.sigma = tuning["kind"], tuning["N"], tuning["sigma"]
        self.w, self.period = tuning.get("w"), tuning.get("period")
        self.Q, self.R = weight(tuning["Q"], n), weight(tuning["R"], m)
        times = 1 if self.kind == "periodic" else self.N
        self.T = weight(tuning.get("T", times * self.Q), n)
        self.S = weight(tuning.get("S", times * self.R), m)
        self.Th, self.Sh = (
            weight(tuning.get("Th", self.T), n),
            weight(tuning.get("Sh", self.S), m),
        )

        def bound(key, size, default):
            return np.array(limits.get(key, np.full(size, default)), dtype=float)

        E, F = (
            np.array(limits.get("E", np.zeros((0, n)))),
            np.array(limits.get("F", np.zeros((0, m)))),
        )
        margin, c = bound("x_margin", n, 0.0), len(E)
        self.E = np.vstack([np.eye(n), np.zeros((m, n)), E])
        self.F = np.vstack([np.zeros((n, m)), np.eye(m), F])
        self.lower = np.r_[
            bound("x_min", n, -np.inf) + margin,
            bound("u_min", m, -np.inf),
            bound("lower", c, -np.inf),
        ]
        self.upper = np.r_[
            bound("x_max", n, np.inf) - margin, bound("u_max", m, np.inf), bound("upper", c, np.inf)
        ]
        self.du_max = bound("du_max", m, np.inf)

    def advance(self, x, u):
        return self.x_op + self.A @ (x - self.x_op) + self.B @ (u - self.u_op)

    def violation(self, x, u):
        y = self.E @ x + self.F @ u
        return np.maximum(y - self.upper, self.lower - y).max()

    def moves(self, x0, reference, k=0, previous=None):
        """The optimal inputs over the horizon at sample k, or None if there are none."""
        N = self.N
        x, u = cp.Variable((N + 1, self.n)), cp.Variable((N, self.m))
        at, cost, constraints = self._artificial(reference, k)
        constraints += [x[0] == x0, x[N] == at(N)[0]]
        steps = [self.u_op if previous is None else previous, *(u[j] for j in range(N)), at(N)[1]]
        for j in range(N):
            cost += norm(x[j] - at(j)[0], self.Q) + norm(u[j] - at(j)[1], self.R)
            constraints.append(x[j + 1] == self.advance(x[j], u[j]))
            rows = self.F.any(axis=1) if j == 0 else True
            constraints += self._inside(x[j], u[j], 0, rows)
        for j in range(N + 1):
            constraints += self._slow(steps[j + 1] - steps[j], 0)
        return u.value if solve(cost, constraints) else None

    def reachable(self, reference):
        """The optimal reachable reference, as a function from the sample to (x, u)."""
        at, cost, constraints = self._artificial(reference, 0)
        assert solve(cost, constraints)
        return lambda k: tuple(signal.value for signal in at(k))

    def _artificial(self, reference, k):
        if self.kind == "standard":
            return (lambda j: (np.array(reference["x"]), np.array(reference["u"]))), 0, []
        if self.kind == "hmpc":
            return self._harmonic(reference, k)
        period = self.period if self.kind == "periodic" else 1
        xr = np.broadcast_to(reference["x"], (period, self.n))
        ur = np.broadcast_to(reference["u"], (period, self.m))
        xs, us = cp.Variable((period, self.n)), cp.Variable((period, self.m))
        cost, constraints = 0, []
        for j in range(period):
            now, following = (k + j) % period, (j + 1) % period
            cost += norm(xs[j] - xr[now], self.T) + norm(us[j] - ur[now], self.S)
            constraints.append(xs[following] == self.advance(xs[j], us[j]))
            constraints += self._inside(xs[j], us[j], self.sigma)
            constraints += self._slow(us[following] - us[j], self.sigma)
        return (lambda j: (xs[j % period], us[j % period])), cost, constraints

    def _harmonic(self, reference, k):
        w, A, B = self.w, self.A, self.B
        xe, xs, xc = (cp.Variable(self.n) for _ in range(3))
        ue, us, uc = (cp.Variable(self.m) for _ in range(3))
        centre = reference.get("center", reference)
        cost = norm(xe - np.array(centre["x"]), self.T) + norm(ue - np.array(centre["u"]), self.S)
        for key, sine, cosine, W in (("x", xs, xc, self.Th), ("u", us, uc, self.Sh)):
            s = np.array(reference["sin"][key]) if "sin" in reference else 0.0
            c = np.array(reference["cos"][key]) if "cos" in reference else 0.0
            for _ in range(k):
                s, c = s * np.cos(w) - c * np.sin(w), s * np.sin(w) + c * np.cos(w)
            cost += norm(sine - s, W) + norm(cosine - c, W)
        constraints = [
            xe == self.advance(xe, ue),
            xs * np.cos(w) - xc * np.sin(w) == A @ xs + B @ us,
            xs * np.sin(w) + xc * np.cos(w) == A @ xc + B @ uc,
        ]
        for e, f, lower, upper in zip(self.E, self.F, self.lower, self.upper, strict=True):
            amplitude = cp.norm(cp.hstack([e @ xs + f @ us, e @ xc + f @ uc]))
            if np.isfinite(upper):
                constraints.append(amplitude <= upper - self.sigma - (e @ xe + f @ ue))
            if np.isfinite(lower):
                constraints.append(amplitude <= e @ xe + f @ ue - lower - self.sigma)
        for i in np.flatnonzero(np.isfinite(self.du_max)):
            largest_step = 2 * abs(np.sin(w / 2)) * cp.norm(cp.hstack([us[i], uc[i]]))
            constraints.append(largest_step <= self.du_max[i] - self.sigma)

        def at(j):
            sin, cos = np.sin(w * j), np.cos(w * j)
            return xe + xs * sin + xc * cos, ue + us * sin + uc * cos

        return at, cost, constraints

    def _inside(self, x, u, sigma, rows=True):
        y = self.E @ x + self.F @ u
        low = np.flatnonzero(np.isfinite(self.lower) & rows)
        high = np.flatnonzero(np.isfinite(self.upper) & rows)
        return [y[low] >= self.lower[low] + sigma, y[high] <= self.upper[high] - sigma]

    def _slow(self, step, sigma):
        rows = np.flatnonzero(np.isfinite(self.du_max))
        return [cp.abs(step[rows]) <= self.du_max[rows] - sigma] if len(rows) else []


def weight(value, size):
    value = np.array(value, dtype=float)
    return value if value.ndim == 2 else np.eye(size) * value


def root(W):
    sizes, directions = np.linalg.eigh(W)
    return directions * np.sqrt(np.maximum(sizes, 0))


def norm(error, W):
    return cp.sum_squares(root(W).T @ error)


def solve(cost, constraints, regularisation=1e-12):
    problem = cp.Problem(cp.Minimize(cost), [c for c in constraints if c.size])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # so tight a tolerance is often only almost met
        problem.solve(
            cp.CLARABEL,
            tol_gap_abs=1e-13,
            tol_gap_rel=1e-13,
            tol_feas=1e-13,
            static_regularization_constant=regularisation,
        )
    return problem.status.startswith("optimal")
