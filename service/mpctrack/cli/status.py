"""mpctrack status"""

import json
from collections.abc import Callable
from typing import Annotated, Any

import typer

from mpctrack.cli.output import print_table
from mpctrack.cli.remote import AsJson, Authority, Http, Remote, Token, TokenFile
from mpctrack.cli.signals import signal_names, unit_of
from mpctrack.daemon.settings import DEFAULT_HTTP


def status(
    loop: Annotated[str | None, typer.Argument(help="Show this loop's signals too.")] = None,
    http: Http = DEFAULT_HTTP,
    token: Token = None,
    token_file: TokenFile = None,
    tls_ca: Authority = None,
    as_json: AsJson = False,
) -> None:
    """Show the loops of a running daemon."""
    daemon = Remote(http, token, token_file, tls_ca)
    daemon.check_health()
    answer = daemon.loops() if loop is None else daemon.get(loop)
    if as_json:
        print(json.dumps(answer))
        return
    with daemon.reading():
        loops = answer["loops"] if loop is None else [answer]
        rows, notes = list(map(_row, loops)), [note for each in loops for note in _notes(each)]
        signals = _signals(answer) if loop is not None and answer["last"] else []
    if rows:
        titles = ("loop", "controller", "status", "k", "last step", "solve", "missed", "reference")
        print_table([titles, *rows])
    else:
        print("The daemon has no loops.")
    if notes:
        print()
        print_table(notes)
    if signals:
        print()
        print_table([("signal", "now", "min", "max", ""), *signals])


def _row(loop: dict[str, Any]) -> tuple[object, ...]:
    age, live = loop["age"], ("waiting for its plant", "-", "-", "-")
    if age is not None:
        silent = any(alarm["code"] == "plant_silent" for alarm in loop.get("alarms", []))
        solve = f"{loop['solve_us'] / 1e3:.3f} of {loop['deadline'] * 1e3:g} ms"
        live = (
            "plant is silent" if silent else loop["status"],
            loop["k"],
            f"{age:.1f} s ago",
            solve,
        )
    marks = ["ALARM"] * bool(loop.get("alarms")) + ["manual"] * bool(loop.get("manual"))
    if marks:  # in place of a status that would look healthy
        live = (", ".join(marks + [live[0]] * (live[0] not in ("optimal", "relaxed"))), *live[1:])
    controller = f"{loop['kind']} N={loop['N']} {loop['solver']}"
    reference = "admissible" if loop["admissible"] else "not admissible"
    return (loop["name"], controller, *live, loop["missed_deadlines"], reference)


def _notes(loop: dict[str, Any]) -> list[tuple[str, str, str]]:
    notes = [(alarm["code"], alarm["message"]) for alarm in loop.get("alarms", [])]
    notes += [("manual", f"{name} = {u:z.6g}") for name, u in loop.get("manual", {}).items()]
    return [(loop["name"], *note) for note in notes]


def _signals(loop: dict[str, Any]) -> list[tuple[str, ...]]:
    last, limits = loop["last"], loop["limits"]
    rows: dict[str, tuple[Any, Any, Any]] = {}
    for key, names in signal_names(loop).items():
        now = last.get("outputs" if key == "y" else key, [])
        bounds = (limits.get(f"{key}_{end}", []) for end in ("min", "max"))
        for name, value, low, high in zip(names, now, *bounds, strict=True):
            _, other_low, other_high = rows.get(name, (None, None, None))  # a state's namesake
            rows[name] = value, _tighter(max, low, other_low), _tighter(min, high, other_high)
    for name, value in zip(loop.get("measured", []), last.get("v", []), strict=True):
        rows[name] = value, None, None
    rows |= {name: (value, None, None) for name, value in loop.get("parameters", {}).items()}
    return [
        (name, *("-" if v is None else f"{v:z.6g}" for v in values), unit_of(name, loop))
        for name, values in rows.items()
    ]


def _tighter(pick: Callable[..., Any], *bounds: float | None) -> Any:
    return pick((bound for bound in bounds if bound is not None), default=None)
