"""python -m plant_sim: a plant as its own process."""

import json
import os
import signal
import sys
from argparse import Namespace

import mpctrack_client
from plant_sim._options import parse
from plant_sim._plant import SimulatorError
from plant_sim._report import Progress, Summary
from plant_sim._rig import Rig
from plant_sim._run import samples
from plant_sim._setup import build_rig, reply_timeout
from plant_sim._trace import traced

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_FAILED, _MISTAKE = 1, 2  # exit codes


def main() -> int:
    for stop in _STOP_SIGNALS:
        signal.signal(stop, _interrupt)
    try:
        options = parse(sys.argv[1:])
        rig = build_rig(options)
        timeout = reply_timeout(options, rig.plant.dt)
        with mpctrack_client.Client(options.zmq, options.loop, timeout, options.keys) as client:
            return _run_and_report(rig, client, options)
    except (SimulatorError, mpctrack_client.Error) as mistake:
        print(f"error: {mistake}", file=sys.stderr)
        return _MISTAKE
    except KeyboardInterrupt:
        return 0
    except BrokenPipeError:  # the reader has seen enough, as in `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0


def _run_and_report(rig: Rig, client: mpctrack_client.Client, options: Namespace) -> int:
    summary = Summary(rig)
    ending, error = "finished", None
    try:
        _run(rig, client, options, summary)
    except KeyboardInterrupt:
        ending = "stopped"
    except mpctrack_client.RefusedError as refusal:
        ending, error = "failed", f"the daemon refused sample {rig.k}: {refusal.message}"
        error += _remedy(refusal, rig)
    except (SimulatorError, mpctrack_client.Error) as failure:
        ending, error = "failed", str(failure)
    if options.json:
        print(json.dumps(summary.to_json(ending, error)), flush=True)
    elif summary.steps:
        print(summary.to_text(ending), flush=True)
    if error:
        print(f"error: {error}", file=sys.stderr)
    return _FAILED if error else 0


def _run(rig: Rig, client: mpctrack_client.Client, options: Namespace, summary: Summary) -> None:
    out = sys.stderr if options.json else sys.stdout
    pace = "lock-step" if options.lock_step else "real time"

    def on_wait() -> None:
        print(f"Waiting for the daemon at {options.zmq} ...", file=out, flush=True)

    _check(rig)
    progress = Progress(rig.plant, out)
    run = samples(
        rig,
        client,
        lock_step=options.lock_step,
        wait=options.wait,
        on_wait=on_wait,
        forecast=options.forecast,
    )
    for sample in traced(run, rig.plant, options.trace) if options.trace else run:
        if sample.k == 0:
            print(f"Simulating {rig.plant.name} in {pace}.", file=out, flush=True)
        summary.add(sample)
        progress.add(sample)
        _check(rig)
        if rig.k == options.steps:
            return


def _check(rig: Rig) -> None:
    if mishap := rig.mishap:
        raise SimulatorError(f"{mishap} at {rig.k * rig.plant.dt:g} s")


def _remedy(refusal: mpctrack_client.RefusedError, rig: Rig) -> str:
    if refusal.code == "unknown_loop":
        return " (choose one with --loop)"
    if refusal.code == "stale":
        return " (is another plant using this loop?)"
    return " (see --camera and --linear)" if rig.k == 0 else ""


def _interrupt(*_: object) -> None:
    """Stop at the first signal; a second one must not cut the summary short."""
    for stop in _STOP_SIGNALS:
        signal.signal(stop, lambda *_: None)
    raise KeyboardInterrupt


if __name__ == "__main__":
    sys.exit(main())
