"""An OPC UA session's user and certificates, and how it outlives a connection."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from asyncua import ua
from asyncua.client.client import Client
from asyncua.crypto import security_policies, uacrypto
from asyncua.ua.uaerrors import UaError, UaStatusCodeError
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from mpctrack.bridge.settings import Login
from mpctrack.faults import Fault, listed, shown, suggestion

_POLICIES = ["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"]
_ADVICE = {
    ("BadUser", "BadIdentity"): "check user and the password",
    ("BadCertificate", "BadSecurity", "No matching endpoints", "Server certificate"): (
        "check certificate, server_certificate and policy, and that the server trusts the first"
    ),
}


class ResumingClient(Client):
    """Takes over the session of a connection that broke (OPC 10000-4, 6.7).

    A server keeps such a session until it times out, and a PLC has room for very few.
    """

    stranded: "ResumingClient | None" = None
    token: ua.NodeId | None = None  # of its own session

    async def _try_resume_persisted_session(self) -> bool:
        old, session = self.stranded, self.uaclient.session
        if old is None or old.token is None:
            return False
        token, old.token = old.token, None  # whatever goes wrong, it is not tried for ever
        session.restore_authentication_token(token)
        self._server_nonce, self._policy_ids = old._server_nonce, old._policy_ids
        policy = self.security_policy
        policy.peer_certificate = policy.peer_certificate or old.security_policy.peer_certificate
        try:
            await self._activate_with_credentials()
        except UaStatusCodeError:  # it was closed, or the server has restarted
            session.reset_authentication_token()
            self._server_nonce, self._policy_ids = None, []
            if not policy.host_certificate:
                policy.peer_certificate = None
            return False
        self.token, self.stranded = token, None
        self._start_renew_loop()
        return True

    async def _create_and_activate_session(self) -> None:
        await super()._create_and_activate_session()
        self.token, self.stranded = self.uaclient.session.authentication_token, None

    def successor(self, *arguments: Any, **options: Any) -> "ResumingClient":
        client = ResumingClient(*arguments, **options)
        client.stranded = self if self.token else self.stranded
        return client


async def log_in(client: Client, login: Login) -> None:
    client.name = client.description = "mpctrack bridge"
    if login.user:
        client.set_user(login.user)
        client.set_password(login.password or "")
    if not login.certificates:
        await _check_offered(client, "None", None)
        return
    if login.policy not in _POLICIES:
        raise Fault("policy", f"is {shown(login.policy)}; {suggestion(login.policy, _POLICIES)}")
    own, key, server = (_file(path, login.key_password) for path in login.certificates)
    with _loading("certificate"):
        certificate = await uacrypto.load_certificate(own.path_or_content, own.extension)
    with _loading("server_certificate"):
        expected = await uacrypto.load_certificate(server.path_or_content, server.extension)
    with _loading("private_key", ", and its password if it has one"):
        pair = await uacrypto.load_private_key(key.path_or_content, key.password, key.extension)
    if pair.public_key() != certificate.public_key():
        raise Fault("private_key", "is not the key of certificate; give the two of one pair")
    for extension in certificate.extensions:  # a server compares the session's URI with this one
        if isinstance(extension.value, x509.SubjectAlternativeName):
            for uri in extension.value.get_values_for_type(x509.UniformResourceIdentifier):
                client.application_uri = uri
    await _check_offered(client, login.policy, expected.public_bytes(Encoding.DER))
    policy = getattr(security_policies, f"SecurityPolicy{login.policy}")
    await client.set_security(policy, own, key, server_certificate=server)


async def _check_offered(client: Client, policy: str, certificate: bytes | None) -> None:
    """Asked beforehand, since a server may meet a handshake that it cannot read with silence."""
    offered = {
        str(endpoint.SecurityPolicyUri).rpartition("#")[2].replace("_", ""): endpoint
        for endpoint in await client.connect_and_get_server_endpoints()
        if endpoint.SecurityMode != ua.MessageSecurityMode.Sign
    }
    if policy not in offered:
        advice = "choose a policy" if certificate else "give the certificates and a policy"
        raise Fault("server", f"offers only the security {listed(list(offered))}; {advice}")
    # A server may send its whole chain, which begins with its own certificate.
    if certificate and not (offered[policy].ServerCertificate or b"").startswith(certificate):
        raise Fault("server_certificate", "is not the one that the server has; export it again")


@contextmanager
def refusals_as_faults(url: str) -> Iterator[None]:
    """Tell a server that turns this login away from one that is not ready."""
    try:
        yield
    except UaError as error:
        reason = (
            ua.StatusCode(error.code).name if isinstance(error, UaStatusCodeError) else str(error)
        )
        for beginnings, advice in _ADVICE.items():
            if reason.startswith(beginnings):
                raise Fault("server", f"{url} refuses the login ({reason}); {advice}") from None
        raise


def _file(path: Path, password: str | None) -> uacrypto.CertProperties:
    """asyncua goes by the suffix, but a .crt or a .key may hold either encoding."""
    content = path.read_bytes() if path.is_file() else b""
    return uacrypto.CertProperties(content, "pem" if b"-----BEGIN" in content else "der", password)


@contextmanager
def _loading(key: str, more: str = "") -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError):
        raise Fault(key, f"cannot be loaded; give a PEM or DER file{more}") from None
