"""Builds the Dockerfile and runs the Compose file's services, without Docker or a registry.

It needs root on x86-64 Debian, and the packages mmdebstrap, podman, buildah, docker-compose,
iproute2, qemu-user-static and python3-yaml. Run it with /usr/bin/python3. The services share a
network namespace of their own. buildah prints an error for each one that this script stops.
"""

import contextlib
import json
import os
import shlex
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

import yaml
from ball import TARGET, fetch, move_the_ball, wait_until

ROOT = Path(__file__).resolve().parent.parent
CERTIFICATES = "/etc/ssl/certs/ca-certificates.crt"
URL = "http://127.0.0.1:8000"
FIRST_MOVE = """
import mpctrack
config = mpctrack.load("ball").document
config["controller"]["deadline"] = 600
print(mpctrack.Controller(config).step([0.02, 0, 0, 0, 0, 0, 0, 0]).plan[3, 0])
"""


def run(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def tool(name, scratch):
    """podman or buildah, with a store that goes when the scratch folder does."""
    places = ["--root", scratch / "store", "--runroot", scratch / "run"]
    return [name, "--storage-driver", "vfs", *places]


def build(scratch):
    base = scratch / "base.tar"
    packages = "--include=python3,python3-venv,ca-certificates"
    trust = f"--customize-hook=upload {CERTIFICATES} {CERTIFICATES}"  # as this machine does
    run("mmdebstrap", "--quiet", "--variant=minbase", packages, trust, "bookworm", base)
    variables = ["PATH=/usr/sbin:/usr/bin:/sbin:/bin", f"PIP_CERT={CERTIFICATES}"]
    changes = [f"--change=ENV {variable}" for variable in variables]
    run(*tool("podman", scratch), "import", *changes, base, "localhost/base")
    options = ["--isolation", "chroot", "--build-arg", "BASE=localhost/base", "--tag", "mpctrack"]
    run(*tool("buildah", scratch), "bud", *options, ROOT)


class Container:
    def __init__(self, service, scratch):
        self.service, buildah = service, tool("buildah", scratch)
        name = run(*buildah, "from", "--pull-never", "localhost/mpctrack")
        self.files = Path(run(*buildah, "mount", name))
        options = ["--isolation", "chroot", "--volume", f"{scratch / 'hosts'}:/etc/hosts"]
        for volume in service.get("volumes", []):
            source, inside = volume.split(":")[:2]
            if not (scratch / source).exists():  # a new volume starts as a copy of the image's
                run("cp", "-a", self.files / inside.lstrip("/"), scratch / source)
            options += ["--volume", f"{scratch / source}:{inside}"]
        self.prefix = [*buildah, "run", *options, name, "--"]

    @contextlib.contextmanager
    def running(self):
        command = [*self.prefix, *shlex.split(self.service["command"])]
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True)
        try:
            yield
            assert process.poll() is None, f"{self.service['command']} ended"
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGTERM)
            process.wait(20)

    def is_healthy(self):
        _, *test = self.service["healthcheck"]["test"]
        return subprocess.run([*self.prefix, *test], capture_output=True).returncode == 0

    def first_move(self, *emulator):
        return float(run(*self.prefix, *emulator, "/opt/mpctrack/bin/python", "-c", FIRST_MOVE))

    def kernel_files(self):
        cache = self.files / "var/cache/mpctrack"
        return {path: path.stat().st_mtime_ns for path in cache.rglob("*.nb?")}


def run_services(scratch):
    run("ip", "link", "set", "lo", "up")
    compose = ["docker-compose", "-f", ROOT / "docker-compose.yml", "--profile", "plc"]
    services = yaml.safe_load(run(*compose, "config"))["services"]
    (scratch / "hosts").write_text(f"127.0.0.1 localhost {' '.join(services)}\n")
    controller, plant = (Container(services[name], scratch) for name in ("controller", "plant"))
    assert run(*controller.prefix, "id", "-u") != "0"
    assert not controller.is_healthy()
    compiled = controller.kernel_files()
    with controller.running():
        wait_until(controller.is_healthy, "the controller")
        with plant.running():
            move_the_ball(URL)
    run("cp", "/usr/bin/qemu-x86_64-static", controller.files / "qemu")
    without_avx = controller.first_move("/qemu", "-cpu", "Nehalem")
    assert abs(without_avx - controller.first_move()) < 1e-6 < abs(without_avx)
    assert compiled, "the image holds no kernel"
    assert controller.kernel_files() == compiled, "the kernel was compiled again"

    wait_until(lambda: not controller.is_healthy(), "the controller to stop")
    successor = Container(services["controller"], scratch)
    with successor.running():
        wait_until(successor.is_healthy, "a new controller")
        assert json.loads(fetch(f"{URL}/v1/loops/ball/reference"))["reference"] == {"x": TARGET}
    print("The ball reached its target, and a new container kept the reference.")
    wait_until(lambda: not successor.is_healthy(), "the controller to stop")
    fill_the_tank(*(Container(services[n], scratch) for n in ("tank-controller", "plc", "bridge")))


def fill_the_tank(controller, plc, bridge):
    def is_full():
        last = json.loads(fetch(f"{URL}/v1/loops/tank"))["last"]
        return last and abs((last["y"][0] or 0) - 0.45) < 0.005

    with bridge.running(), plc.running(), controller.running():
        wait_until(controller.is_healthy, "the tank's controller")
        run(*controller.prefix, "mpctrack", "reference", "tank", "level=0.45")
        wait_until(is_full, "the tank's level")
    print("The tank reached its set-point through the bridge.")


def main():
    if len(sys.argv) > 1:
        return run_services(Path(sys.argv[1]))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        build(Path(folder))
        # When the first process of a PID namespace ends, so does every other.
        apart = ["unshare", "--net", "--pid", "--fork", "--mount-proc"]
        return subprocess.run([*apart, sys.executable, __file__, folder]).returncode


if __name__ == "__main__":
    sys.exit(main())
