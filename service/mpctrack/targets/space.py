"""What the references of one design have in common."""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numpy as np

from mpctrack.formulations import FORMULATIONS
from mpctrack.model.plant import Plant
from mpctrack.model.system import System
from mpctrack.targets.completion import Completer
from mpctrack.targets.projection import region
from mpctrack.targets.reachable import Reachable

_T = TypeVar("_T")
_MOST_KEPT = 32


class Space:
    def __init__(self, plant: Plant, system: System) -> None:
        draft = FORMULATIONS[system.tuning.kind].stated(system)  # with no horizon attached
        self.plant, self.system = plant, system
        self.layout, self.basis = draft.layout, draft.basis
        self.completer = Completer(system)
        self.steady_states = system.steady_states()
        self.balance = np.ascontiguousarray(system.balance().T)  # a row for each disturbance
        self.region = region(system, self.steady_states, system.augmented.shown)
        self.moving = None if draft.basis.shape == "setpoint" else Reachable(draft)
        self._kept: dict[Hashable, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_kept": {}}

    def kept(self, make: Callable[[], _T], *key: Any) -> _T:
        """What `make` gave the last time for this key, which may hold arrays. So a new reference
        like an earlier one factorises nothing."""
        with self.borrowed(make, *key) as value:
            return value

    @contextmanager
    def borrowed(self, make: Callable[[], _T], *key: Any) -> Iterator[_T]:
        """The same, for what only one thread may use at a time."""
        known = self._kept
        name = tuple(part.tobytes() if isinstance(part, np.ndarray) else part for part in key)
        if (value := known.pop(name, known)) is known:  # in one step, since threads share it
            value = make()
        yield cast(_T, value)
        known[name] = value
        for oldest in list(known)[:-_MOST_KEPT]:
            known.pop(oldest, None)
