"""Writes data/ again. Run it with a Python that has release 85f2800 installed, and no other:

/path/to/release/bin/python -m tests.release.generate
"""

import json

from tests.release.scenarios import DATA, SCENARIOS, run


def write(name, entries):
    """One line for each entry, with numbers cut to the digits that are compared."""
    short = json.loads(
        json.dumps(entries), parse_float=lambda x: round(float(f"{float(x):.8g}"), 10)
    )
    lines = [f"{json.dumps(k)}:{json.dumps(v, separators=(',', ':'))}" for k, v in short.items()]
    (DATA / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main():
    write("moves.json", {name: run(scenario) for name, scenario in SCENARIOS.items()})


if __name__ == "__main__":
    main()
