"""Loads a config, and warns of what only a trial of its loop can show."""

import json
import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

from mpctrack import config as configs
from mpctrack.errors import ConfigWarning
from mpctrack.faults import located
from mpctrack.model.config import Config
from mpctrack.progress import waiting
from mpctrack.simulation.guarantee import covered_share
from mpctrack.simulation.handicap import equality_handicap

# The equality's cost over the LQR terminal's. Loops that work well with it stay below 2.
_CRIPPLING = 3.0


def load(source: str | os.PathLike[str] | Mapping[str, Any] | Config) -> Config:
    """Read and check a loop's config.

    `source` is a preset's name, the path of a TOML or JSON file, or a dict with the same keys.
    Raises `ConfigError`, and warns with `ConfigWarning`.
    """
    if isinstance(source, Config):
        return source
    with waiting("Checking the config, and choosing its tuning"):
        config = configs.load(source)
        return config if config.source in configs.PRESETS else judged(config)


def judged(config: Config) -> Config:
    """For a config that has just been written. One that was stored keeps its terminal as it is."""
    if config.robust is not None and (share := covered_share(config)) < 1:
        found = (
            "robust.w_max: the guarantee does not cover a start at the operating point, whose "
            f"first steps are relaxed. It does up to about {int(100 * share)}% of this bound"
        )
        warnings.warn(located(config.source, found), ConfigWarning, stacklevel=3)
    stated = config.document.get("controller", {})
    if config.tuning.terminal != "equality" or "terminal" in stated:
        return config
    handicap = _handicap(json.dumps(config.document | {"name": "trial"}))
    if handicap < _CRIPPLING:
        return config
    found = (
        f"the terminal equality cripples this loop: a trial step is at least {handicap:.2g} "
        "times as slow or as costly as it need be"
    )
    if "kind" in stated:
        remedy = 'set controller.terminal = "lqr", or "equality" to keep it and silence this'
    else:
        remedy = (
            'so controller.terminal = "lqr" is used, with defaults chosen for the plant. '
            'Write that in the config to silence this, or "equality" to keep that terminal'
        )
        config = replace(configs.retuned(config, {"terminal": "lqr"}), written=config.document)
    warnings.warn(located(config.source, f"{found}; {remedy}"), ConfigWarning, stacklevel=3)
    return config


@lru_cache(maxsize=64)  # many loops may have one config
def _handicap(document: str) -> float:
    return equality_handicap(json.loads(document))
