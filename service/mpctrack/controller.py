"""The controller as Python programs use it."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from mpctrack.control.aiming import aim
from mpctrack.control.design import Design
from mpctrack.control.loop import Loop
from mpctrack.control.move import Move
from mpctrack.loading import load
from mpctrack.model.config import Config
from mpctrack.model.demand import Demand
from mpctrack.progress import waiting
from mpctrack.targets.target import Target

_MOST_DESIGNS = 4
_SETTING_UP = "Setting up the problem"


class Controller:
    """One control loop. It starts with the operating point as its reference.

    Takes what `load` returns. Making it does all the compiling and factorising, so that `step`
    does none. Use it from one thread at a time.
    """

    def __init__(self, config: Config) -> None:
        config = load(config)
        with waiting(_SETTING_UP):
            design = Design(config)
            self._loop = Loop(*aim(design, None))
        self._designs = [design]  # the most recent, so that going back to a naming is quick

    def set_reference(self, reference: Mapping[str, Any]) -> Target:
        """Follow a set-point, a path, or a periodic or harmonic reference, from the next step on.

        It need not be possible: the result says where the loop will settle instead.
        """
        loop = self._loop
        design, target = aim(loop.design, reference, self._designed)
        if design is loop.design:
            loop.retarget(target)
        else:
            self._loop = Loop(design, target)
            self._loop.take_over(loop)
        return target

    def step(
        self,
        x: ArrayLike | None = None,
        *,
        y: Any = None,
        k: int | None = None,
        applied: ArrayLike | None = None,
        v: ArrayLike | None = None,
    ) -> Move:
        """Turn a measurement into a legal move.

        x        (n,) the state, for a loop without an estimator
        y        the outputs or other measurements, for a loop with one; None marks a gap
        k        the sample index, by default the next; 0 starts a new run, and a gap means
                 that samples were lost and the plant played out the last plan
        applied  (m,) the input that really acted over the last sample, if not the one returned
        v        the measured disturbances now, or a row of them for each sample from now on
        """
        return self._loop.step(x, y, k, applied, None, v)

    def _designed(self, config: Config, demand: Demand) -> Design:
        siblings = [design for design in self._designs if design.config is config]
        design = next((each for each in siblings if each.demand == demand), None)
        if design is None:
            with waiting(_SETTING_UP):
                design = Design(config, demand)
        self._designs = [design, *(each for each in siblings if each is not design)][:_MOST_DESIGNS]
        return design

    def __repr__(self) -> str:
        design = self._loop.design
        config, tuning = design.config, design.config.tuning
        facts = [f"{tuning.kind}, N={tuning.N}"]
        if design.w:
            facts.append(f"w={design.w:g}")
        if design.basis.shape == "periodic":
            facts.append(f"period={tuning.period}")
        if tuning.terminal != "equality":
            facts.append(f"terminal={tuning.terminal}")
        facts.append(f"dt={config.plant.dt:g}")
        for key in ("states", "inputs", "outputs", "measured"):
            if names := getattr(config.plant, key):
                facts.append(f"{key}=({', '.join(names)})")
        facts.append(f"solver={design.solver}")
        return f"<Controller {config.name}: {', '.join(facts)}>"
