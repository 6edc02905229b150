"""mpctrack serve"""

from pathlib import Path
from typing import Annotated, Literal

import typer

from mpctrack import api
from mpctrack.cli.options import option
from mpctrack.daemon import settings
from mpctrack.errors import Error


def serve(
    configs: Annotated[
        list[str] | None,
        typer.Argument(metavar="CONFIG", help="A preset or a file for each loop."),
    ] = None,
    zmq: Annotated[
        str, option("--zmq", "ENDPOINT", "Where plants connect.")
    ] = settings.DEFAULT_ZMQ,
    http: Annotated[
        str, option("--http", "[HOST:]PORT", "The API and the dashboard.")
    ] = settings.DEFAULT_HTTP,
    state: Annotated[
        Path | None, option("--state", "FILE", "Keep loops and references across restarts.")
    ] = None,
    record: Annotated[
        Path | None, option("--record", "FILE", "The recording; by default STATE.recording.")
    ] = None,
    record_mb: Annotated[
        int, option("--record-mb", "MB", "The recording's largest size.", min=1, max=2**20)
    ] = settings.DEFAULT_RECORD_MB,
    keys: Annotated[
        Path | None, option("--keys", "DIR", "Admit only plants with a CURVE key in this folder.")
    ] = None,
    token: Annotated[
        str | None, option("--token", "TOKEN", "Require this bearer token over HTTP.")
    ] = None,
    token_file: Annotated[
        Path | None, option("--token-file", "FILE", "The same, read from a file.")
    ] = None,
    tls_cert: Annotated[
        Path | None, option("--tls-cert", "FILE", "Serve HTTPS with this PEM certificate.")
    ] = None,
    tls_key: Annotated[
        Path | None, option("--tls-key", "FILE", "Its private key, if that is a separate file.")
    ] = None,
    allow_host: Annotated[
        list[str] | None, option("--allow-host", "NAME", "Also answer HTTP under this name.")
    ] = None,
    insecure: Annotated[
        bool, option("--insecure", None, "Listen beyond loopback without a token or keys.")
    ] = False,
    log_level: Annotated[
        Literal["debug", "info", "warning", "error"],
        option("--log-level", None, "How much to log."),
    ] = "info",
) -> None:
    """Run the daemon until Ctrl-C.

    Plants send measurements over ZeroMQ. People and programs change loops over HTTP.
    For example: mpctrack serve ball my-rig.toml --state rig.db
    """
    from mpctrack.daemon.logs import start_logging
    from mpctrack.daemon.security import read_curve, read_token
    from mpctrack.daemon.supervisor import Supervisor

    if tls_key and not tls_cert:
        raise Error("--tls-key needs --tls-cert")
    if state and record and state.resolve() == record.resolve():
        raise Error("--state and --record must be different files")
    start_logging(log_level)
    chosen = settings.Settings(
        configs=tuple(configs or ()),
        zmq=zmq,
        http=http,
        state=state,
        record=record or (settings.recording_beside(state) if state else None),
        record_bytes=record_mb * 2**20,
        token=read_token(token, token_file),
        curve=read_curve(keys) if keys else None,
        tls_cert=tls_cert,
        tls_key=tls_key,
        hosts=tuple(allow_host or ()),
        insecure=insecure,
        log_level=log_level,
    )
    Supervisor(chosen, api).run()
