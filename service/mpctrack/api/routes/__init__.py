"""The routes. docs/http.md describes them for people, and `schemas` for programs."""

from mpctrack.api.routes import config, health, loops, reference, steps

ROUTERS = (health.router, loops.router, config.router, reference.router, steps.router)
