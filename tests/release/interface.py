"""What a program can rely on, as lists of facts. A later version may add facts, and lose none."""

import inspect
import json
import re

import zmq
from prometheus_client.parser import text_string_to_metric_families

import mpctrack
import mpctrack_client
from tests.release import scenarios_0_2
from tests.release.closed_loop import defaults_0_2, document
from tests.release.scenarios_0_1 import CIRCLE, LEVELS, SWING, TANKS
from tests.release.serving import output

COMMANDS = [
    *("bridge", "check", "demo", "export", "generate", "identify", "keys", "mode", "reference"),
    *("replay", "reproduce", "serve", "simulate", "status"),
]
_KINDS = {bool: "boolean", int: "number", float: "number", str: "text"}
_EXACT = {"code", "field", "status", "change", "kind"}  # programs branch on these values


def fields(value, path=""):
    """Every field of a JSON value, with its type. A null promises only that the field is there."""
    found = {path} - {""}
    if isinstance(value, dict):
        return found.union(*(fields(part, f"{path}.{key}") for key, part in value.items()))
    if isinstance(value, list):
        return found.union(*(fields(part, f"{path}[]") for part in value))
    if value is None or path.rpartition(".")[2] in _EXACT:
        return found if value is None else {f"{path} = {value}"}
    return found | {f"{path}: {_KINDS[type(value)]}"}


def flags():
    facts = {}
    for command in [*(["mpctrack", name] for name in COMMANDS), ["plant_sim"]]:
        lines = re.findall(r"^  (-\S.*?)(?:  |$)", output(*command, "--help"), re.M)
        facts[" ".join(command)] = {
            flag + " VALUE" * (not line.split()[-1].startswith("-"))
            for line in lines
            for flag in re.findall(r"(?<!\S)--?[a-z][-\w]*", line)
        }
    return facts


def _parameters(function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        where = "by name" if parameter.kind is parameter.KEYWORD_ONLY else f"at {place}"
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        yield f"{parameter.name} {where}"
        yield f"{parameter.name}{default}" if default else parameter.name


def python():
    Controller, Client = mpctrack.Controller, mpctrack_client.Client
    calls = [mpctrack.load, Controller, Controller.set_reference, Controller.step]
    calls += [Client, Client.step, Client.skip, Client.close, mpctrack_client.Reply]
    facts = {call.__qualname__: set(_parameters(call)) for call in calls}
    controller = Controller(mpctrack.load("ball"))
    for value in controller.set_reference(SWING), controller.step([0] * 8):
        names = (
            "reference admissible reachable cost u status plan k x y disturbance prediction alarms"
        )
        facts[type(value).__name__] = {name for name in names.split() if hasattr(value, name)}
    for package in mpctrack, mpctrack_client:
        public = [getattr(package, name) for name in package.__all__]
        errors = [each for each in public if inspect.isclass(each) and issubclass(each, Exception)]
        bases = {f"{e.__name__} is a {base.__name__}" for e in errors for base in e.__mro__[1:-3]}
        facts[package.__name__] = set(package.__all__) | bases
    return facts


def header(folder):
    """What a C program may use of generated code: all but the inside of the struct, and sizes
    that follow from how the problem is solved."""
    facts = {}
    for name, tables, named in [
        ("house", scenarios_0_2.HOUSE, ["room=21"]),
        ("servo", scenarios_0_2.SERVO, []),
    ]:
        config = folder / f"{name}.json"
        config.write_text(json.dumps(defaults_0_2(tables)))
        output("mpctrack", "generate", config, *named, "--out", folder / name, "--no-build")
        text = re.sub(r"/\*.*?\*/", "", (folder / name / f"{name}.h").read_text(), flags=re.S)
        enums = [
            entry for body in re.findall(r"enum {(.*?)}", text, re.S) for entry in body.split(",")
        ]
        found = [
            *re.findall(r"^\w+ \w+\(.*?\);", text, re.M | re.S),
            *re.findall(r"#define \w+", text),
            *re.findall(r"#define \w+(?<!ITERATIONS) \S+", text),
            *re.findall(r"} \w+_controller;", text),
            *(entry if "=" in entry else f"{entry} = {at}" for at, entry in enumerate(enums)),
        ]
        facts[f"{name}.h"] = {" ".join(fact.split()) for fact in found}
    return facts


def _answer(response):
    kind = response.headers.get("content-type", "").partition(";")[0]
    body = fields(response.json()) if kind == "application/json" else set()
    return body | {f"HTTP {response.status_code} {kind}"}


def _wire(endpoint):
    state, tanks = {"loop": "ball", "x": [0] * 8}, {"loop": "tanks", "y": [0.25]}
    requests = {
        "a state": state | {"k": 0},
        "no k": state | {"applied": [0, 0]},
        "a gap": state | {"k": 9},
        "stale": state | {"k": 3},
        "a measurement": tanks | {"k": 0},
        "a missing measurement": tanks | {"y": [None], "applied": [0.2], "issued": [0.2]},
        "resume": tanks | {"k": 7, "resume": True, "past": [{"y": [0.25]}, {"issued": [0.2]}]},
        "a wrong size": state | {"x": [0]},
        "an unknown field": state | {"colour": 1},
        "an unknown loop": state | {"loop": "none"},
        "too large": state | {"x": [0] * 100_000},
    }
    return _asked(endpoint, requests)


def _asked(endpoint, requests):
    with zmq.Context() as context, context.socket(zmq.REQ) as socket:
        socket.linger, socket.rcvtimeo = 0, 60_000
        socket.connect(endpoint)
        for name, request in requests.items():
            socket.send_json(request)
            yield f"wire: {name}", fields(socket.recv_json())


def _events(lines):
    """Facts of a stream's events, up to the one that says that the loop is removed."""
    name = "step"
    for line in lines:
        if line.startswith("event:"):
            name = line.partition(":")[2].strip()
        elif line.startswith("data:"):
            yield from fields(json.loads(line.partition(":")[2]), name)
            name = "step"


def _since_0_2(daemon, call):
    house, facts = "/v1/loops/house", {}
    config = defaults_0_2(document(scenarios_0_2.HOUSE, {"alarms": {"missing_after": 1}}))
    call("PUT", f"{house}?dry_run=true", json=config)
    call("PUT", house, json=config, headers={"X-User": "night shift"})
    zone = {"y": {"room": {"min": 19, "max": 23}}, "prices": {"heat": 1}, "ramp": {"room": 0.001}}
    call("PUT", f"{house}/reference", "a zone", json=zone)
    with daemon.http.stream("GET", f"{house}/stream") as stream:
        lines = stream.iter_lines()
        next(lines)
        call("PUT", f"{house}/mode", json={"mode": "manual", "u": {"heat": 1}})
        requests = {"in manual": {"y": [20], "k": 0, "v": [[10], [5]]}}
        requests |= {f"blind {k}": {"y": [None], "k": k, "v": [8]} for k in (1, 2, 3)}
        facts |= _asked(daemon.endpoint, {n: r | {"loop": "house"} for n, r in requests.items()})
        call("GET", f"{house}/history", "in manual")
        call("GET", f"{house}/mode")
        call("PUT", f"{house}/mode", "auto", json={"mode": "auto"})
        facts |= _asked(daemon.endpoint, {"in auto": {"loop": "house", "y": [None]}})
        table = call("GET", f"{house}/history?format=csv").text
        facts[f"columns of {house}"] = set(map(str, enumerate(table.split()[0].split(","))))
        for route in "", "/reference", "/pending":
            call("GET", house + route)
        call("PATCH", f"{house}/limits", json={"u_max": [5]})
        call("PATCH", f"{house}/controller", "outdated", json={}, headers={"If-Match": '"0"'})
        call("GET", f"{house}/configs")
        call("POST", f"{house}/revert")
        call("DELETE", f"{house}/pending")
        path = {"kind": "path", "t": [0, 6000], "y": {"room": [20, 21]}}
        call("PUT", f"{house}/reference", "a path", json=path)
        call("DELETE", house)
        facts["stream of the house"] = set(_events(lines))
    return facts


def service(daemon):
    """Uses every route and sends every kind of request, on a daemon that has no loops."""
    facts, http = {}, daemon.http

    def call(method, path, note="", **options):
        response = http.request(method, path, **options)
        facts[f"{method} {path} {note}".strip()] = _answer(response)
        return response

    ball, tanks = "/v1/loops/ball", "/v1/loops/tanks"
    call("PUT", ball, json=document("ball", {}))
    call("PUT", ball, "again", json=document("ball", {}))
    call("PUT", tanks, json=document(TANKS, {"controller": {"delay": 2}}))
    call("GET", "/v1/loops", "waiting")
    with http.stream("GET", f"{tanks}/stream") as stream:
        lines = stream.iter_lines()
        next(lines)
        call("PUT", f"{tanks}/reference", json=LEVELS[0])
        facts |= _wire(daemon.endpoint)
        for loop in ball, tanks:
            call("GET", f"{loop}/history")  # it waits for the steps, so what follows has them
            table = call("GET", f"{loop}/history?format=csv&limit=2").text
            facts[f"columns of {loop}"] = set(map(str, enumerate(table.split()[0].split(","))))
            call("GET", loop)
        call("GET", "/v1/loops")
        for command in ["status"], ["status", "tanks"], ["reference", "tanks"]:
            printed = output("mpctrack", *command, "--json", "--http", daemon.url)
            facts[f"mpctrack {' '.join(command)} --json"] = fields(json.loads(printed))
        families = text_string_to_metric_families(call("GET", "/metrics").text)
        facts["metrics"] = {
            f"{family.type} {sample.name} {sorted(sample.labels)}"
            for family in families
            for sample in family.samples
            if sample.name.startswith("mpctrack_")
        }
        call("PATCH", f"{tanks}/controller", json={"N": 15})
        call("DELETE", tanks)
        facts["stream"] = set(_events(lines))
    call("PUT", f"{ball}/reference", "harmonic", json=SWING)
    call("PATCH", f"{ball}/controller", json={"kind": "periodic", "N": 15, "sigma": None})
    call("PUT", f"{ball}/reference", "periodic", json=CIRCLE)
    csv = {"content": "p1\n0\n0.01\n0", "headers": {"Content-Type": "text/csv"}}
    call("PUT", f"{ball}/reference", "as CSV", **csv)
    for path in f"{ball}/reference", "/", "/healthz", tanks, "/none", f"{ball}/history?limit=-1":
        call("GET", path, "at the end")
    call("POST", ball)
    call("PUT", f"{ball}/reference", "broken", content="{")
    call("PUT", f"{ball}/reference", "unknown signal", json={"x": {"p3": 0}})
    call("PATCH", f"{ball}/controller", "refused", json={"N": 0})
    call("GET", ball, "foreign", headers={"Origin": "http://127.0.0.1:1"})
    facts |= _since_0_2(daemon, call)
    routes = http.get("/openapi.json").json()["paths"]
    facts["routes"] = {f"{method} {path}" for path in routes for method in routes[path]}
    return facts
