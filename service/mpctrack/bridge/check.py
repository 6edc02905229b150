"""Reads every tag once, and writes nothing."""

from mpctrack.bridge.running import connected
from mpctrack.bridge.settings import Settings


async def check(settings: Settings) -> tuple[list[tuple[str, ...]], list[str]]:
    """A table of the tags, and the keys of those that are needed but have no good value."""
    async with connected(settings, lambda step: step()) as (plc, remote):
        reading = await plc.read()
    rows = [("signal", "tag", "type", "raw", "value")]
    for tag in plc.tags:
        raw, value = reading.raw.get(tag, ""), reading.value(tag)
        if tag in reading.faults:
            meaning = f"missing ({reading.faults[tag]})"
        else:
            meaning = "" if value is None else f"{value:z.7g} {remote.loop.units.get(tag, '')}"
        number = f"{raw:z.7g}" if isinstance(raw, float) else str(raw)
        rows.append((tag.field, tag.address, plc.types[tag].name, number, meaning))
    return [*rows], [tag.field for tag in reading.faults if tag.is_needed]
