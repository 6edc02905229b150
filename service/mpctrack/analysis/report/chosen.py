"""The defaults that were chosen for a plant, as TOML."""

import json

from mpctrack.model.config import Config


def chosen_toml(config: Config) -> str:
    """With these keys in it, the config gives the same loop. Empty if nothing was chosen."""
    tables = {table: dict(keys) for table, keys in config.chosen.items()}
    if config.written is not None:
        tables["controller"] = {"terminal": config.tuning.terminal} | tables.get("controller", {})
    lines = []
    for table, keys in tables.items():
        stated = (config.written or config.document).get(table, {})
        lines += ["", f"[{table}]"]
        lines += [
            f"{key} = {json.dumps(value)}" + " # in place of yours" * (key in stated)
            for key, value in keys.items()
        ]
    heading = (
        "# Chosen for this plant. To keep or change a value, put it in that table of the config."
    )
    return "\n".join([heading, *lines[1:]]) if lines else ""
