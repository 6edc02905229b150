"""Writes the data of the latest release. Run it with a Python that has that release and no other:

    /path/to/release/bin/python -m tests.release.generate

The same Python must then pass `-m pytest tests/release`.
"""

import json
import shutil
import tempfile
import zipfile
from pathlib import Path

import mpctrack_client
from tests.release import closed_loop, interface, stored
from tests.release.scenarios_0_2 import CHOSEN, SCENARIOS
from tests.release.serving import serve

RELEASE = "0.2"
DATA = closed_loop.DATA / RELEASE


def write(name, entries):
    lines = [f"{json.dumps(k)}:{json.dumps(v, separators=(',', ':'))}" for k, v in entries.items()]
    (DATA / name).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def rounded(value):
    """To a few more digits than are compared."""
    return json.loads(json.dumps(value), parse_float=lambda x: round(float(f"{float(x):.8g}"), 10))


def freeze_client():
    with zipfile.ZipFile(DATA / "client.zip", "w") as archive:
        for path in sorted(Path(mpctrack_client.__file__).parent.glob("*.py")):
            entry = zipfile.ZipInfo(f"mpctrack_client/{path.name}")
            archive.writestr(entry, path.read_bytes(), zipfile.ZIP_DEFLATED)


def store(folder):
    arguments = stored.FILES[RELEASE], "--state", folder / "state"
    with serve(*arguments) as daemon:
        stored.write(daemon, RELEASE)
    for name in "state", "state.recording":
        shutil.copyfile(folder / name, DATA / name)
    with serve(*arguments) as daemon:
        write("stored.json", stored.read(daemon, RELEASE))


def main():
    freeze_client()
    runs = {name: closed_loop.run(scenario) for name, scenario in SCENARIOS.items()}
    assert not [code for run in runs.values() for code in run.pop("alarms") if "sensor" in code]
    write("moves.json", rounded(runs))
    write("chosen.json", rounded({name: closed_loop.chosen(c) for name, c in CHOSEN.items()}))
    with serve() as daemon, tempfile.TemporaryDirectory() as folder:
        parts = {"service": interface.service(daemon), "header": interface.header(Path(folder))}
    for name, facts in (parts | {"flags": interface.flags(), "python": interface.python()}).items():
        write(f"{name}.json", {subject: sorted(facts[subject]) for subject in facts})
    with tempfile.TemporaryDirectory() as folder:
        store(Path(folder))


if __name__ == "__main__":
    main()
