"""The loops in the state file and the recording that each release wrote."""

from dataclasses import dataclass, field

from tests.release import scenarios_0_1 as first
from tests.release import scenarios_0_2 as second
from tests.release.closed_loop import EXAMPLES, at, document, tuned
from tests.release.plants import Plant
from tests.release.scenarios_0_2 import outputs, zone
from tests.release.serving import drive, released_client

SAMPLES = 20


@dataclass(frozen=True)
class Stored:
    config: object
    reference: dict
    change: dict  # to [controller], in mid-run
    tables: dict = field(default_factory=dict)  # keys that replace the config's
    load: float = 0.0
    manual: dict | None = None  # from mid-run on

    def plant(self, load=0.0):
        return Plant(document(self.config, self.tables), load, noise=0.02)


# The loop of this name is given on the command line. 0.1's names no `kind`, and is slow under the
# terminal equality. Stored, it must stay so.
FILES = {"0.1": EXAMPLES / "heater.toml", "0.2": EXAMPLES / "lab.toml"}
LOOPS = {
    "0.1": {
        "heater": Stored(FILES["0.1"], at(sensor=45), {"N": 12}),
        "oven": Stored(FILES["0.1"], at(sensor=35), {"R": 2e-3}),
        "tanks": Stored(first.TANKS, first.LEVELS[0], {"N": 15}, tuned(delay=3), load=-0.01),
        "camera": Stored("ball-camera", first.TOUR[0], {"w": 0.4}, tuned(delay=1)),
        "circle": Stored("ball-periodic", first.CIRCLE, {"N": 12}),
    },
    "0.2": {
        "lab": Stored(second.LAB, outputs(T1=40, T2=zone(26, 30)), {"N": 15}, load=-1),
        "manual": Stored(second.LAB, outputs(T1=40), {"Rdu": 0.1}, manual={"Q2": 20}),
        "ramp": Stored(second.OVEN, outputs(y=40) | {"ramp": {"y": 0.1}}, {"N": 15}),
        "prices": Stored(second.FURNACE, second.PRICED, {"N": 15}),
        "path": Stored(second.FURNACE, second.PROFILE, {"N": 15}),
        "servo": Stored(second.SERVO, outputs(angle=1), {"N": 10}, load=0.2),
        "nonlinear": Stored(second.TANKS | second.FILTERED, outputs(lower=1.4), {"N": 15}),
    },
}


def write(daemon, release):
    """Each change comes while moves are in flight, and puts a checkpoint in the recording."""
    Client, put = released_client(release).Client, daemon.http.put
    for name, loop in LOOPS[release].items():
        route = f"/v1/loops/{name}"
        if name != FILES[release].stem:
            put(route, json=document(loop.config, loop.tables)).raise_for_status()
        put(f"{route}/reference", json=loop.reference).raise_for_status()
        with Client(daemon.endpoint, name, timeout=60) as client:
            plant = loop.plant(loop.load)
            drive(client, plant, SAMPLES, skipped=[5, 6])
            if loop.manual:
                put(f"{route}/mode", json={"mode": "manual", "u": loop.manual}).raise_for_status()
            daemon.http.patch(f"{route}/controller", json=loop.change).raise_for_status()
            drive(client, plant, SAMPLES)


def read(daemon, release):
    """What a daemon that has started on those files knows, and how each loop then moves."""
    Client, found = released_client(release).Client, {}
    keys = "kind", "N", "delay", "config", "reference", "terminal", "manual"
    for name, stored in LOOPS[release].items():
        loop, history = (daemon.http.get(f"/v1/loops/{name}{r}").json() for r in ("", "/history"))
        with Client(daemon.endpoint, name, timeout=60) as client:
            moves = drive(client, stored.plant(), SAMPLES, skipped=[5, 6])
        found[name] = {
            "loop": {key: loop[key] for key in keys},
            "recorded": [[step["k"], *step["u"]] for step in history["steps"]],
            "u": moves,
        }
    return found
