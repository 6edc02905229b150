"""What a step returns."""

import msgspec
import numpy as np

from mpctrack.control.readout import Prediction, Readout
from mpctrack.model.arrays import Array
from mpctrack.model.status import Alarm, Status


class Move(msgspec.Struct, frozen=True, eq=False, gc=False):
    """The answer to sample `k`. All of `plan` is inside the input and rate limits."""

    k: int
    u: Array  # (m,)
    status: Status
    plan: Array  # (at least 25, m): `u`, the rest of the horizon, and the moves after that
    alarms: tuple[Alarm, ...] = ()
    # Read only when asked, so that a step does not pay for it.
    _readout: Readout | None = None
    _snapshot: Array | None = None

    @property
    def x(self) -> Array:
        """(n,): the state at sample `k`, as measured or estimated. Channels have none."""
        return self._believed(0)

    @property
    def y(self) -> Array:
        """(p,): the outputs at sample `k`, as the controller believes them to be."""
        return self._believed(1)

    @property
    def disturbance(self) -> Array:
        """(q,): the estimated disturbances."""
        return self._believed(2)

    @property
    def parameters(self) -> dict[str, float]:
        """The estimates of the definitions that `estimator.parameters` names."""
        if self._readout is None or self._snapshot is None:
            return {}
        return self._readout.estimates(self._snapshot)

    @property
    def prediction(self) -> Prediction | None:
        """None if nothing was solved."""
        if self._readout is None or self._snapshot is None:
            return None
        parts = self._readout.parts(self._snapshot)
        return None if parts.unsolved[0] else self._readout.prediction(parts.point)

    def _believed(self, part: int) -> Array:
        if self._readout is None or self._snapshot is None:
            return np.zeros(0)
        return self._readout.belief(self._snapshot)[part]

    def __repr__(self) -> str:
        shown = ["k", "u", "status", "plan", *["alarms"] * bool(self.alarms)]
        return f"Move({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"
