"""The daemon's HTTP side: follows changes to the loop, and sends it the PLC's set-points."""

import asyncio
import contextlib
import http.client
import json
import ssl
import time
from typing import Any
from urllib.parse import quote

from mpctrack.bridge.loop import Loop, fit_loop
from mpctrack.bridge.plc import LinkError
from mpctrack.bridge.settings import Settings
from mpctrack.faults import Fault, listed, shown, suggestion

_POLL_SECONDS = 1.0
_PATIENCE_SECONDS = 5.0


class Remote:
    """Its requests run beside the samples, which never wait for one.

    doubt    why the loop may not be the one that `loop` describes, or have the PLC's set-points
    refusal  why the daemon did not take the set-points
    """

    loop: Loop

    def __init__(self, settings: Settings) -> None:
        self._settings, self._name = settings, settings.loop
        self._url = settings.http.geturl()
        self._trust = None
        if settings.http.scheme == "https":
            try:
                self._trust = ssl.create_default_context(cafile=settings.tls_ca)
            except OSError:
                raise Fault("tls_ca", "holds no certificate; give a PEM file") from None
        self.doubt: str | None = None
        self.refusal: str | None = None
        self._setpoints: dict[str, float] = {}
        self._agreed: tuple[Any, Any] | None = None  # a reference, and how the daemon shows it
        self._due = asyncio.Event()
        self._silences = 0

    async def find(self) -> None:
        names = [entry["name"] for entry in (await self._call("GET", "", "loops"))["loops"]]
        if not names:
            raise Fault("http", f"names a daemon with no loops, at {self._url}; add one")
        if self._name is None and len(names) > 1:
            raise Fault("loop", f"is missing; the daemon has {listed(names)}")
        self._name = self._name or names[0]
        if self._name not in names:
            advice = suggestion(self._name, names)
            raise Fault("loop", f"is {shown(self._name)}, which the daemon lacks; {advice}")
        await self.refresh()

    async def refresh(self) -> None:
        path = f"/{quote(self._name or '', safe='')}"
        view = await self._call("GET", path, "config")
        try:
            if view["k"] is None:  # the daemon has restarted, but its recording knows the count
                for step in (await self._call("GET", f"{path}/history?limit=1", "steps"))["steps"]:
                    view |= {"k": step["k"], "age": time.time() - step["time"]}
            self.loop = fit_loop(view, self._settings)
        except (LookupError, TypeError, ValueError, AttributeError):
            raise self._stranger() from None
        if len(self._setpoints) < len(self._settings.signals["setpoint"]) or not self._setpoints:
            return
        wanted: dict[str, dict[str, float]] = {}
        for name, value in self._setpoints.items():
            wanted.setdefault(self.loop.groups[name], {})[name] = value
        try:
            if self._agreed != (wanted, view.get("reference")):
                answer = await self._call("PUT", f"{path}/reference", "reference", wanted)
                self._agreed = wanted, answer["reference"]
            self.refusal = None
        except Fault as fault:
            self.refusal = f"the set-point was not taken: {fault}"

    async def keep_fresh(self) -> None:
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_POLL_SECONDS):
                    await self._due.wait()
            self._due.clear()
            silences = self._silences
            try:
                await self.refresh()
            except Fault as fault:
                self.doubt = f"the loop no longer fits the file: {fault}"
            except LinkError as error:  # control goes on while only HTTP is away
                self.doubt = self.doubt and str(error)
            else:
                self.doubt = None if silences == self._silences else self.doubt

    def aim(self, setpoints: dict[str, float]) -> None:
        """One that is left out keeps its last value."""
        if not setpoints.items() <= self._setpoints.items():
            self._setpoints |= setpoints
            self._due.set()

    def note_silence(self) -> None:
        """A daemon that comes back may have another config, or have lost its reference."""
        self._silences += 1
        self.doubt = self.doubt or "waiting for the daemon to describe the loop again"
        self._due.set()

    async def _call(self, method: str, path: str, key: str, body: Any = None) -> dict[str, Any]:
        """An answer that has `key`."""
        try:
            status, text = await asyncio.to_thread(self._exchange, method, path, body)
        except ssl.SSLCertVerificationError as error:
            raise Fault("http", f"is not trusted ({error.verify_message}); see tls_ca") from None
        except (OSError, ValueError, http.client.HTTPException) as error:
            reason = getattr(error, "strerror", None) or error
            raise LinkError(f"no daemon answers at {self._url} ({reason})") from None
        if status == 401:
            raise Fault("token_file", "or MPCTRACK_TOKEN must give the daemon's token")
        if status >= 500:
            raise LinkError(f"the daemon at {self._url} is not ready (status {status})")
        with contextlib.suppress(ValueError, LookupError, TypeError):
            answer = json.loads(text)
            if status >= 300:
                raise Fault(None, f"the daemon says: {answer['error']['message']}")
            if key in answer:
                return dict(answer)
        raise self._stranger()

    def _exchange(self, method: str, path: str, body: Any) -> tuple[int, bytes]:
        """One request. It has no proxy and no redirect, so the token goes only to the daemon."""
        url, token = self._settings.http, self._settings.token
        link = http.client.HTTPConnection(url.netloc, timeout=_PATIENCE_SECONDS)
        if self._trust:
            link = http.client.HTTPSConnection(
                url.netloc, timeout=link.timeout, context=self._trust
            )
        with contextlib.closing(link):
            link.request(
                method,
                f"{url.path.rstrip('/')}/v1/loops{path}",
                None if body is None else json.dumps(body),
                {"Authorization": f"Bearer {token}"} if token else {},
            )
            response = link.getresponse()
            return response.status, response.read()

    def _stranger(self) -> Fault:
        return Fault("http", f"is {self._url}, where what answers is not an mpctrack daemon")
