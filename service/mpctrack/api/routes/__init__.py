"""The routes. docs/http.md describes them for people, and `schemas` for programs."""

from mpctrack.api.routes import config, health, loops, mode, reference, steps

ROUTERS = (health.router, loops.router, config.router, reference.router, mode.router, steps.router)
