"""python -m plant_sim: a plant as its own process."""

import json
import os
import signal
import sys
from argparse import Namespace
from contextlib import closing
from functools import partial

import mpctrack_client
from plant_sim._options import parse
from plant_sim._plant import SimulatorError
from plant_sim._report import Progress, Summary
from plant_sim._rig import Rig
from plant_sim._run import Run, samples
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
        if options.serve:
            return _run_and_report(rig, _served(rig, options), options)
        timeout = reply_timeout(options, rig.plant.dt)
        with mpctrack_client.Client(options.zmq, options.loop, timeout, options.keys) as client:
            return _run_and_report(rig, _connected(rig, client, options), options)
    except (SimulatorError, mpctrack_client.Error) as mistake:
        print(f"error: {mistake}", file=sys.stderr)
        return _MISTAKE
    except KeyboardInterrupt:
        return 0
    except BrokenPipeError:  # the reader has seen enough, as in `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0


def _connected(rig: Rig, client: mpctrack_client.Client, options: Namespace) -> Run:
    def on_wait() -> None:
        _say(options, f"Waiting for the daemon at {options.zmq} ...")

    pace = {"lock_step": options.lock_step, "wait": options.wait, "forecast": options.forecast}
    return samples(rig, client, on_wait=on_wait, **pace)


def _served(rig: Rig, options: Namespace) -> Run:
    from plant_sim._plc import served  # brings asyncio

    if options.lock_step or options.forecast:
        raise SimulatorError("--serve is a PLC, which has no --lock-step and no --forecast")
    return served(rig, options.serve, partial(_say, options))


def _say(options: Namespace, line: str) -> None:
    print(line, file=sys.stderr if options.json else sys.stdout, flush=True)


def _run_and_report(rig: Rig, run: Run, options: Namespace) -> int:
    summary = Summary(rig)
    ending, error = "finished", None
    try:
        with closing(run):
            _run(rig, run, options, summary)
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


def _run(rig: Rig, run: Run, options: Namespace, summary: Summary) -> None:
    pace = "lock-step" if options.lock_step else "real time"
    _check(rig)
    progress = Progress(rig.plant, sys.stderr if options.json else sys.stdout)
    for sample in traced(run, rig.plant, options.trace) if options.trace else run:
        if sample.k == 0:
            _say(options, f"Simulating {rig.plant.name} in {pace}.")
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
