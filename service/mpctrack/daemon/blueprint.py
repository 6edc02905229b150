"""A design as the daemon passes it around."""

from dataclasses import dataclass

from mpctrack.control.design import Design


@dataclass(frozen=True, eq=False)
class Blueprint:
    key: str  # the digest of `text`
    text: str  # the config as JSON, without the name
    design: Design

    @property
    def needs_side_process(self) -> bool:
        return self.design.solver != "active-set"

    @property
    def signals(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        return self.design.config.plant.states, self.design.config.plant.inputs
