"""The loops in the state file and the recording that the release wrote."""

from tests.release.scenarios import CIRCLE, DATA, LEVELS, TANKS, TOUR, Plant, at, document
from tests.release.serving import drive, released_client

# It names no `kind`, and is slow under the terminal equality. Stored, it must stay so.
HEATER = DATA / "heater.toml"
SAMPLES = 20

# A config, a first reference, and a change to [controller] in mid-run.
LOOPS = {
    "heater": (document(HEATER, {}), at(sensor=45), {"N": 12}),  # from the command line
    "oven": (document(HEATER, {}), at(sensor=35), {"R": 2e-3}),
    "tanks": (document(TANKS, {"controller": {"delay": 3}}), LEVELS[0], {"N": 15}),
    "camera": (document("ball-camera", {"controller": {"delay": 1}}), TOUR[0], {"w": 0.4}),
    "circle": (document("ball-periodic", {}), CIRCLE, {"N": 12}),
}


def write(daemon):
    """Each change comes while moves are in flight, and puts a checkpoint in the recording."""
    Client = released_client().Client
    for name, (config, reference, change) in LOOPS.items():
        route = f"/v1/loops/{name}"
        if name != HEATER.stem:
            daemon.http.put(route, json=config).raise_for_status()
        daemon.http.put(f"{route}/reference", json=reference).raise_for_status()
        with Client(daemon.endpoint, name, timeout=60) as client:
            plant = Plant(config, load=-0.01 * (name == "tanks"))
            drive(client, plant, SAMPLES, skipped=[5, 6])
            daemon.http.patch(f"{route}/controller", json=change).raise_for_status()
            drive(client, plant, SAMPLES)


def read(daemon):
    """What a daemon that has started on those files knows, and how each loop then moves."""
    Client, found = released_client().Client, {}
    for name, (config, _, _) in LOOPS.items():
        loop, history = (daemon.http.get(f"/v1/loops/{name}{r}").json() for r in ("", "/history"))
        with Client(daemon.endpoint, name, timeout=60) as client:
            moves = drive(client, Plant(config), SAMPLES, skipped=[5, 6])
        found[name] = {
            "loop": {key: loop[key] for key in ("kind", "N", "delay", "config", "reference")},
            "recorded": [[step["k"], *step["u"]] for step in history["steps"]],
            "u": moves,
        }
    return found
