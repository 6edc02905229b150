"""Installs the packages as a user would, each into a new environment, and tries them.

The wheel is tried read-only and without ECOS. With --git, the last commit is tried instead.
"""

import argparse
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from ball import move_the_ball, wait_until

ROOT = Path(__file__).resolve().parent.parent
# Root may write to a read-only folder, unless it gives up that right.
MORTAL = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []


def run(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def pip(environment, *arguments):
    return run(sys.executable, "-m", "pip", "--python", environment / "bin/python", *arguments)


def install(environment, requirement):
    run(sys.executable, "-m", "venv", "--without-pip", environment)
    pip(environment, "install", "--quiet", requirement)
    return {line.split("=")[0] for line in pip(environment, "list", "--format=freeze").split()}


def check_client(source, scratch):
    installed = install(scratch / "client", source / "clients/python")
    assert {name.replace("_", "-") for name in installed} == {"mpctrack-client", "msgspec", "pyzmq"}
    run(scratch / "client/bin/python", "-I", "-c", "from mpctrack_client import Client")


def check_service(requirement, scratch):
    environment, home, empty = scratch / "service", scratch / "home", scratch / "empty"
    if "ecos" in install(environment, requirement):
        pip(environment, "uninstall", "--quiet", "--yes", "ecos")
    home.mkdir()
    empty.mkdir()
    run("chmod", "-R", "a-w", environment)
    try:
        run_demo(environment / "bin/mpctrack", home, empty, scratch / "demo.log")
    finally:
        run("chmod", "-R", "u+w", environment)
    assert not any(empty.iterdir()), "the demo left files behind"
    assert not any(environment.rglob("*.nbi")), "the installation was not read-only"
    assert any(home.rglob("*.nbi")), "the compiled kernel was not kept"


def run_demo(mpctrack, home, folder, log):
    command = [*MORTAL, mpctrack, "demo", "--zmq", "tcp://127.0.0.1:0", "--http", "127.0.0.1:0"]
    variables = {"HOME": home, "PATH": os.environ["PATH"]}
    with log.open("w") as output:
        demo = subprocess.Popen(command, cwd=folder, env=variables, stdout=output, stderr=output)

    def address():
        assert demo.poll() is None, "the demo ended"
        return re.search(r"Dashboard: (\S+)/", log.read_text())

    try:
        move_the_ball(wait_until(address, "the demo to start", 240)[1])
        demo.send_signal(signal.SIGINT)
        assert demo.wait(10) == 0
    except BaseException:
        demo.kill()
        print(log.read_text())
        raise


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--git", action="store_true", help="install from this repository's URL")
    from_git = parser.parse_args().git
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        # A copy, since setuptools would pack whatever an earlier build left in build/.
        litter = shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__")
        source = shutil.copytree(ROOT, scratch / "source", ignore=litter)
        check_client(source, scratch)
        print("The client installs alone.")
        if from_git:
            check_service(f"git+{ROOT.as_uri()}", scratch)
        else:
            run(sys.executable, "-m", "pip", "wheel", "-q", "--no-deps", "-w", scratch, source)
            check_service(next(scratch.glob("*.whl")), scratch)
        print("The demo runs from a read-only installation without ECOS.")


if __name__ == "__main__":
    main()
