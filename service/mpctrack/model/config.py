"""Everything that describes one loop, in absolute engineering units."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mpctrack.model.limits import Limits, Robust
from mpctrack.model.plant import Plant
from mpctrack.model.sensors import AlarmSettings, Sensors
from mpctrack.model.tuning import Tuning


class Uncertainty(NamedTuple):
    """The `[uncertainty]` table: how wrong the model may be."""

    gain: tuple[float, float] | None = None  # the least and the greatest factor
    lag: float | None = None  # seconds


@dataclass(frozen=True, eq=False)
class Config:
    """A validated loop. Loading `document` gives the same loop again."""

    name: str
    source: str  # the file or preset, for messages; empty for a dict
    plant: Plant = field(repr=False)
    limits: Limits = field(repr=False)
    tuning: Tuning = field(repr=False)
    sensors: Sensors | None = field(repr=False)
    document: dict[str, Any] = field(repr=False)  # strict JSON: the keys given, matrices inline
    robust: Robust | None = field(repr=False, default=None)
    alarms: AlarmSettings = field(repr=False, default_factory=AlarmSettings)
    uncertainty: Uncertainty = field(repr=False, default=Uncertainty())
    # By table: the keys that were chosen for this plant. Adding them to `document` changes nothing.
    chosen: dict[str, dict[str, Any]] = field(repr=False, default_factory=dict)
    # `document` as it was written, if the terminal had to be changed.
    written: dict[str, Any] | None = field(repr=False, default=None)
    # By table: the keys that add a state-space object's outputs, once a reference names them.
    spare_outputs: dict[str, Any] = field(repr=False, default_factory=dict)

    @property
    def has_present_defaults(self) -> bool:
        """False under the chapter's defaults and those of release 0.2, whose laws must stay."""
        keys = self.chosen.get("controller", {}) | self.document.get("controller", {})
        return keys.get("defaults") not in (None, "0.2")
