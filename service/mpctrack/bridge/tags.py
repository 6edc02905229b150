"""A tag, the types that it can have, and how a value in engineering units is stored in it."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

Raw = float | str  # as the PLC holds it
Role = Literal["read", "write", "applied", "setpoint", "heartbeat", "enable", "status", "alarms"]


@dataclass(frozen=True)
class Tag:
    """The value in engineering units is raw * scale + offset."""

    role: Role
    field: str  # its key in the file, such as read.level
    address: str
    scale: float = 1.0
    offset: float = 0.0

    def __str__(self) -> str:
        return f"{self.field} ({self.address})"

    @property
    def is_written(self) -> bool:
        return self.role in ("write", "heartbeat", "status", "alarms")

    @property
    def is_needed(self) -> bool:
        """Whether a sample uses what is read from it."""
        return self.role not in ("heartbeat", "status", "alarms")

    def value(self, raw: float) -> float:
        return raw * self.scale + self.offset


@dataclass(frozen=True)
class DataType:
    name: str
    low: float
    high: float
    whole: bool

    def neighbours(self, raw: float) -> list[float]:
        """What can be stored next to `raw` on each side, nearest first. None if that overflows."""
        if (
            not math.isfinite(raw)
            or not self.low <= (round(raw) if self.whole else raw) <= self.high
        ):
            return []
        if self.whole:
            nearest: float = round(raw)
            other = nearest + (raw > nearest) - (raw < nearest)
        elif self.name == "float32":
            nearest = float(np.float32(raw))
            away = np.float32(self.high if raw > nearest else self.low)
            other = nearest if raw == nearest else float(np.nextafter(np.float32(raw), away))
        else:
            nearest = other = raw
        return [nearest, other] if self.low <= other <= self.high else [nearest]


def _types() -> dict[str, DataType]:
    types = [DataType("bool", 0, 1, True), DataType("text", 0, 0, False)]
    for bits in 8, 16, 32, 64:
        types.append(DataType(f"int{bits}", -(2 ** (bits - 1)), 2 ** (bits - 1) - 1, True))
        types.append(DataType(f"uint{bits}", 0, 2**bits - 1, True))
    for name in "float32", "float64":
        largest = float(np.finfo(name).max)
        types.append(DataType(name, -largest, largest, False))
    return {kind.name: kind for kind in types}


TYPES = _types()


def stored(value: float, tag: Tag, kind: DataType, *bounds: tuple[float, float]) -> float | None:
    """The raw number for `value`, or None if it does not fit.

    Rounding goes the way that keeps within `bounds`, of which the first matters most.
    """

    def excess(raw: float) -> list[float]:
        rounded = tag.value(raw)
        slack = 1e-12 * (abs(rounded) + abs(tag.offset))  # 3 * 0.1 is just over 0.3
        return [max(low - rounded, rounded - high, slack) - slack for low, high in bounds]

    return min(kind.neighbours((value - tag.offset) / tag.scale), key=excess, default=None)
