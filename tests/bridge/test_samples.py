"""Sample by sample, between a real daemon's HTTP side, a scripted one's moves and a device."""

import asyncio
import contextlib
import dataclasses
import time

import numpy as np
import pytest

from mpctrack.bridge import running
from mpctrack.bridge.remote import Remote
from mpctrack.bridge.sample import Sampler
from mpctrack.bridge.tags import Tag
from mpctrack_client import Client
from tests.support.daemon import Daemon
from tests.support.mock_daemon import MockDaemon, failure
from tests.support.plcs import ModbusDevice

PUMP, BEAT, STATUS, ALARMS, ENABLE, SETPOINT = 0, 10, 11, 12, 20, 21
LEVEL, REAL = 0, 1


def milli(tag):
    return {"tag": tag, "scale": 0.001}


FILE = {"loop": "rig", "read": {"level": milli("input 0")}, "write": {"pump": milli("holding 0")}}
FILE |= {"heartbeat": "holding 10", "status": "holding 11", "alarms": "holding 12"}
FILE |= {"enable": "holding 20", "timeout": 30}


def moving(u, **more):
    reply = {"u": [u], "status": "optimal", "plan": [[u]] * 25, "solve_us": 1.0} | more
    return lambda request: reply | {"k": request["k"]}


class Bench:
    """Its loop has a long sample time, so that only a test can make a sample late."""

    def __init__(self, stack, run, daemon, settings, tank):
        self._stack, self._run, self._settings, self.daemon = stack, run, settings, daemon
        self._config = tank | {"plant": tank["plant"] | {"dt": 40}}
        holding = {PUMP: 200, BEAT: 5, STATUS: 0, ALARMS: 0, ENABLE: 1, SETPOINT: 500}
        self.device = stack.enter_context(ModbusDevice(holding=holding, input={0: 400, 1: 150}))
        self.mock = stack.enter_context(MockDaemon(moving(0.21)))
        self.holding, self.k = self.device.holding, 0

    def configure(self, **tables):
        self.daemon.http.put("/v1/loops/rig", json=self._config | tables).raise_for_status()

    def start(self, tables=None, zmq=None, **keys):
        self.configure(**tables or {})
        self._stack.callback(self.daemon.http.delete, "/v1/loops/rig")
        zmq = zmq or self.mock.endpoint
        settings = self._settings(**FILE | keys, server=self.device.url, http=self.daemon.url)
        both = running.connected(settings, lambda step: step())
        plc, self.remote = self._run(self._stack.enter_async_context(both))
        client = self._stack.enter_context(Client(zmq, "rig", timeout=30))
        self._sampler = Sampler(plc, self.remote, client)
        self._stack.callback(self._sampler.close)

    def sample(self, seconds_left=30):
        """Returns the writes that it made."""
        del self.device.writes[:]
        self.outcome = self._run(self._sampler.run(self.k, time.monotonic() - 30 + seconds_left))
        self.k += 1
        return self.device.writes

    def poll_until(self, condition):
        async def poll():
            task = asyncio.create_task(self.remote.keep_fresh())
            async with asyncio.timeout(60):
                while not condition():
                    await asyncio.sleep(0.01)
            task.cancel()

        self._run(poll())

    @property
    def told(self):
        return self.mock.requests[-1]


@pytest.fixture
def bench(run, daemon, settings, tank, monkeypatch):
    monkeypatch.setenv("MPCTRACK_TOKEN", "secret")
    stack = contextlib.AsyncExitStack()
    yield Bench(stack, run, daemon, settings, tank)
    run(stack.aclose())


STOPPED = [(STATUS, 3, 0)]


def test_the_heartbeat_follows_the_moves_and_the_daemon_hears_what_was_really_written(bench):
    bench.start()
    bench.mock.answer = moving(0.2104)
    assert bench.sample() == [(PUMP, 210), (BEAT, 6, 0, 0)]
    assert bench.told == {"loop": "rig", "k": 0, "y": [0.4], "applied": [0.2]}
    alarms = [{"code": "sensor_stuck", "signal": "level", "message": "level is stuck"}]
    bench.mock.answer = moving(0.22, status="relaxed", alarms=alarms)
    assert bench.sample() == [(PUMP, 220), (BEAT, 7, 1, 1)]
    assert (bench.told["applied"], bench.outcome.alarms) == ([0.21], ["level is stuck"])


def test_the_heartbeat_starts_again_at_the_end_of_its_type(bench):
    bench.holding[BEAT] = 32766
    bench.start()
    assert [bench.sample()[1][1] for _ in range(3)] == [32767, 0, 1]


def test_while_disabled_nothing_is_written_and_taking_over_makes_no_bump(bench):
    bench.start(zmq=bench.daemon.endpoint, applied={"pump": milli("input 1")})
    bench.holding[ENABLE] = 0
    bench.device.input.update({LEVEL: 60, REAL: 30})
    assert [bench.sample().copy() for _ in range(5)] == [[]] * 5
    bench.holding[ENABLE] = 1
    assert bench.sample()[0] == (PUMP, 30 + 50)  # one step of the rate limit from the real input


def test_an_enable_tag_that_cannot_be_read_is_off(bench):
    bench.start()
    del bench.holding[ENABLE]
    assert (bench.sample(), bench.outcome.stopped) == ([], "enable (holding 20) is missing")


def test_with_a_delay_the_written_move_is_told_apart_from_the_one_that_acted(bench, tank):
    delayed = {"controller": tank["controller"] | {"delay": 2}}
    bench.start(delayed, applied={"pump": milli("input 1")})
    bench.mock.answer = moving(0.21, delay=2)
    bench.sample(), bench.sample()
    assert (bench.told["applied"], bench.told["issued"]) == ([0.15], [0.21])


def test_a_lost_sensor_is_missing_and_in_the_end_stops_the_heartbeat(bench):
    bench.start(coast=2)
    bench.sample()
    del bench.device.input[LEVEL]
    assert [bench.sample()[-1] for _ in range(3)] == [
        (BEAT, 7, 0, 1),
        (BEAT, 8, 0, 1),
        (STATUS, 3, 1),
    ]
    assert [request["y"] for request in bench.mock.requests[1:]] == [[None]] * 3
    bench.device.input[LEVEL] = 400
    assert bench.sample() == [(PUMP, 210), (BEAT, 9, 0, 0)]


@pytest.mark.parametrize("code", ["sensor_frozen", "sensor_implausible"])
def test_a_sole_sensor_that_is_judged_bad_in_the_end_stops_the_heartbeat(bench, code):
    bench.start(coast=1)
    bench.sample()
    alarms = [{"code": code, "signal": "level", "message": "level is bad"}]
    bench.mock.answer = lambda request: moving(0.2)(request) | {"alarms": alarms}
    assert [bench.sample()[-1] for _ in range(2)] == [(BEAT, 7, 0, 1), (STATUS, 3, 1)]


def test_an_alarm_under_a_name_that_the_bridge_does_not_know_still_counts(bench):
    bench.start(coast=0)
    alarms = [{"code": "sensor_frozen", "signal": "depth", "message": "depth is frozen"}]
    bench.mock.answer = moving(0.2, alarms=alarms)
    assert bench.sample() == [(STATUS, 3, 1)]


def test_a_slow_sensor_is_fresh_for_its_period(bench):
    bench.start({"sensors": {"level": {"period": 120}}}, coast=1)
    bench.sample()
    del bench.device.input[LEVEL]
    assert [bench.sample()[-1][0] for _ in range(5)] == [BEAT] * 4 + [STATUS]


def test_when_an_applied_tag_goes_bad_control_goes_on_from_the_read_back(bench):
    bench.start(zmq=bench.daemon.endpoint, applied={"pump": milli("input 1")})
    bench.device.input.update({LEVEL: 690, REAL: 400})
    assert bench.sample()[0] == (PUMP, 350)
    del bench.device.input[REAL]
    assert [bench.sample()[0][1] for _ in range(3)] == [300, 250, 200]


def test_a_rate_limit_that_the_tag_cannot_follow_stops_the_moves_as_it_would_the_start(bench, tank):
    bench.start()
    bench.configure(limits=tank["limits"] | {"du_max": [0.0004]})
    bench.poll_until(lambda: next(iter(bench.remote.loop.inputs.values())).rate < 0.001)
    assert bench.sample() == STOPPED
    assert "could never move" in bench.outcome.stopped


FAULTS = ["lost", "frozen", "no read-back", "refusing", "busy", "off", "late"]


@pytest.mark.parametrize("seed", range(2))
def test_the_heartbeat_beats_only_while_feedback_reaches_the_loop_and_moves_the_plc(bench, seed):
    """Faults come and go at random, around a real loop whose sensor reads millimetres."""
    coast, dice = 3, np.random.default_rng(seed)
    plant = {"dt": 40, "A": 0.9, "B": 0.2, "states": ["level"], "inputs": ["pump"]}
    estimator = {"C": [[1000]], "measurement_std": [2], "Bd": 0.2}
    bench.device.input[2] = 200
    bench.start(
        {"plant": plant | {"x_op": [0.4], "u_op": [0.2]}, "estimator": estimator},
        zmq=bench.daemon.endpoint,
        read={"level": {"tag": "input 0 float32"}},
        applied={"pump": milli("input 2")},
        coast=coast,
    )
    spells = [set(dice.choice(FAULTS, dice.integers(1, 3))) for _ in range(6)]
    schedule = [set()] * 30
    for faults in dice.permutation([*spells, *({fault} for fault in FAULTS)]):
        schedule += [faults] * (20 if "frozen" in faults else dice.integers(1, 9)) + [set()] * 12
    level, shown, beats, blind = 0.4, 400.0, [], 0
    for k, faults in enumerate(schedule):
        shown = shown if "frozen" in faults else 1000 * level + dice.normal(0, 2)
        words = np.array([np.nan if "lost" in faults else shown], ">f4").view(">u2").tolist()
        bench.device.input.update(enumerate([*words, bench.holding[PUMP]]))
        if "no read-back" in faults:
            del bench.device.input[2]
        bench.holding[ENABLE] = int("off" not in faults)
        bench.device.before = lambda function, start, _, faults=faults: (
            6 * ("busy" in faults or ("refusing" in faults and (function, start) == (16, PUMP)))
        )
        writes = bench.sample(seconds_left=0 if "late" in faults else 30)
        step = bench.daemon.http.get("/v1/loops/rig").json()["last"]
        blind = blind + 1 if faults & {"lost", "busy", "late"} or _is_judged_bad(step) else 0
        beats.append(any(write[0] == BEAT for write in writes))
        if beats[-1]:
            assert not faults & {"refusing", "busy", "off", "late"}
            assert (step["k"], writes[0]) == (k, (PUMP, pytest.approx(1000 * step["u"][0], abs=1)))
            assert blind <= coast
        if k > 30 and all(earlier == {"frozen"} for earlier in schedule[k - 10 - coast : k + 1]):
            assert not beats[-1]
        if not blind and not faults & {"refusing", "off"}:
            assert beats[-1], (k, bench.outcome)
        level = 0.9 * level + 0.2 * bench.holding[PUMP] / 1000
    assert 0.2 < np.mean(beats) < 0.9


def _is_judged_bad(step):
    codes = {alarm["code"] for alarm in step.get("alarms", ())}
    return bool(codes & {"sensor_frozen", "sensor_implausible"})


def test_fallback_moves_are_trusted_only_briefly_and_never_at_the_start(bench):
    bench.start(coast=1)
    answers = ["fallback", "optimal", "fallback", "fallback"]
    bench.mock.answer = lambda request: moving(0.2, status=answers[request["k"]])(request)
    assert [bench.sample()[-1] for _ in answers] == [
        *STOPPED,
        (BEAT, 6, 0, 0),
        (BEAT, 7, 2, 0),
        *STOPPED,
    ]


def test_a_missing_measured_disturbance_keeps_its_last_value(bench):
    bench.start(applied={"pump": milli("input 1")})
    feed = Tag("applied", "applied.pump", "input 1", 0.001)  # any tag that is read will do
    bench.remote.loop = dataclasses.replace(bench.remote.loop, measured={"feed": feed})
    bench.sample()
    del bench.device.input[REAL]
    assert bench.sample() == [(PUMP, 210), (BEAT, 7, 0, 1)]
    assert [request["v"] for request in bench.mock.requests] == [[0.15]] * 2


def test_a_missing_state_is_never_sent(bench):
    bench.start({"estimator": None})
    bench.sample()
    assert bench.told["x"] == [0.4]
    del bench.device.input[LEVEL]
    assert (bench.sample(), len(bench.mock.requests)) == ([(STATUS, 3, 1)], 1)


def test_a_late_move_is_not_written(bench):
    bench.start()
    bench.mock.answer = lambda request: time.sleep(0.5) or moving(0.21)(request)
    assert bench.sample(seconds_left=0.45) in (STOPPED, [])  # the read itself may be late
    assert "deadline" in bench.outcome.stopped


def test_a_late_reading_is_missing(bench):
    bench.start()
    assert (bench.sample(seconds_left=0), bench.told["y"]) == ([], [None])


def test_a_move_that_does_not_fit_is_not_written(bench):
    bench.start({"limits": {}})
    bench.mock.answer = moving(32.8)
    assert bench.sample() == STOPPED
    assert "does not fit write.pump" in bench.outcome.stopped


def test_a_refused_move_stops_the_heartbeat(bench):
    bench.start()
    bench.device.before = lambda function, start, _: 4 if (function, start) == (16, PUMP) else None
    assert bench.sample() == STOPPED
    bench.sample()
    assert bench.told["applied"] == [0.2]


def test_after_silence_no_plan_is_played_and_the_loop_is_checked_again(bench):
    bench.start()
    bench.sample()
    bench.mock.answer = lambda _: failure("internal")
    assert bench.sample() == STOPPED
    bench.mock.answer = moving(0.22)
    assert bench.sample() == STOPPED
    bench.poll_until(lambda: not bench.remote.doubt)
    assert bench.sample() == [(PUMP, 220), (BEAT, 7, 0, 0)]


def test_a_loop_whose_signals_change_gets_no_more_moves(bench, tank):
    bench.start()
    bench.configure(plant=tank["plant"] | {"dt": 40, "inputs": ["valve"]})
    bench.poll_until(lambda: bench.remote.doubt)
    assert bench.sample() == STOPPED
    assert "write.pump is no input" in bench.outcome.stopped


def test_the_panels_set_point_is_sent_held_when_missing_and_restored(bench):
    def aims_at(level):
        reachable = bench.daemon.http.get("/v1/loops/rig/reference").json()["reachable"]
        return reachable["x"] == pytest.approx([level])

    bench.start(setpoint={"level": milli("holding 21")})
    bench.sample()
    bench.poll_until(lambda: aims_at(0.5))
    del bench.holding[SETPOINT]
    bench.sample()
    bench.daemon.http.put("/v1/loops/rig/reference", json={"x": {"level": 0.3}})
    bench.poll_until(lambda: aims_at(0.5))


def test_after_both_have_restarted_the_samples_count_on_by_the_clock(run, settings, tank, tmp_path):
    with Daemon("--state", tmp_path / "state") as daemon:
        daemon.http.put("/v1/loops/rig", json=tank).raise_for_status()
        before = time.time()
        daemon.ask({"y": [0.4], "k": 1000})
        daemon.stop()
        daemon.start()
        remote = Remote(settings(**FILE, server="modbus://127.0.0.1:5020", http=daemon.url))
        run(remote.find())
    samples = (time.time() - before) / tank["plant"]["dt"]
    assert 1000 + samples / 2 < remote.loop.next_k <= 1001 + samples


def test_time_does_not_drift_and_missed_samples_are_left_out(monkeypatch, run):
    clock = [100.0]

    async def sleep(seconds):
        clock[0] += max(seconds, 0) + 0.01

    async def collect():
        seen = []
        async for n, due in running.ticks(1.0, 0.75):
            seen.append((n, due, round(clock[0] - due, 6)))
            clock[0] += 3.9 if n == 2 else 0.3
            if n == 1000:
                return seen
        return None

    monkeypatch.setattr(running, "monotonic", lambda: clock[0])
    monkeypatch.setattr(running.asyncio, "sleep", sleep)
    assert run(collect())[1:] == [(n, 100 + n, 0.01) for n in (1, 2, *range(6, 1001))]
