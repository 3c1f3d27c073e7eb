"""Who may connect, and what they may do."""

import hmac
import ssl
from dataclasses import dataclass, field
from enum import Flag
from pathlib import Path

import grpc

from roomtrack.core.errors import InputError
from roomtrack.v1.connection import Address, read_pem, tls_context


class Right(Flag):
    NONE = 0
    READ = 1
    WRITE = 2
    HEAR = 4


@dataclass(frozen=True)
class Access:
    """A server's TLS files and the credentials it accepts. With none, anyone may do all."""

    tls_cert: Path | None = None
    tls_key: Path | None = None
    client_ca: Path | None = None  # every client then needs a certificate, which lets it read
    writer_names: tuple[str, ...] = ()  # common names of the certificates that may also write
    reader_token: str | None = field(default=None, repr=False)
    writer_token: str | None = field(default=None, repr=False)
    listener_names: tuple[str, ...] = ()  # as for writers, of those who may hear voices
    listener_token: str | None = field(default=None, repr=False)
    insecure: bool = False
    http_names: tuple[str, ...] = ()  # public names by which an open HTTP port may be asked for
    origins: tuple[str, ...] = ()  # the web sites whose scripts may read the JSON

    def __post_init__(self) -> None:
        if bool(self.tls_cert) != bool(self.tls_key):
            raise InputError("TLS needs both --tls-cert and --tls-key.")
        if self.client_ca and not self.tls_cert:
            raise InputError("--client-ca needs TLS. Add --tls-cert and --tls-key.")
        for role, names in (("writer", self.writer_names), ("listener", self.listener_names)):
            if names and not self.client_ca:
                raise InputError(f"--{role}-name names a client certificate. Add --client-ca.")
        if self.listener_token and self.listener_token in (self.reader_token, self.writer_token):
            raise InputError("others could hear with the listeners' token. Give each its own.")
        if self.reader_token and self.reader_token == self.writer_token:
            raise InputError("readers could publish with the writers' token. Give each its own.")
        self.web_context()

    @property
    def is_open(self) -> bool:
        return not (self.client_ca or self.reader_token or self.writer_token or self.listener_token)

    @property
    def has_writers(self) -> bool:
        return self.is_open or bool(self.writer_token or self.writer_names)

    def check_exposure(self, address: Address) -> None:
        if not (address.is_loopback or self.insecure or (self.tls_cert and not self.is_open)):
            raise InputError(
                f"listening on {address} lets other machines in, so it needs TLS (--tls-cert, "
                "--tls-key) and tokens (--reader-token-file) or client certificates "
                "(--client-ca). On a network you trust, --insecure does without."
            )

    def right(self, token: str | None, certificate_name: str | None = None) -> Right:
        """The right of a client that has passed the TLS handshake, if there is one."""
        if self.is_open:
            return ~Right.NONE
        right = Right.READ if self.client_ca or _same(token, self.reader_token) else Right.NONE
        if certificate_name in self.writer_names or _same(token, self.writer_token):
            right |= Right.READ | Right.WRITE
        if certificate_name in self.listener_names or _same(token, self.listener_token):
            right |= Right.READ | Right.HEAR
        return right

    def grpc_credentials(self) -> grpc.ServerCredentials | None:
        key, cert = read_pem(self.tls_key), read_pem(self.tls_cert)
        if not (key and cert):
            return None
        return grpc.ssl_server_credentials(
            [(key, cert)], read_pem(self.client_ca), require_client_auth=bool(self.client_ca)
        )

    def web_context(self) -> ssl.SSLContext | None:
        if not self.tls_cert:
            return None
        context = tls_context(ssl.PROTOCOL_TLS_SERVER, self.client_ca, self.tls_cert, self.tls_key)
        if self.client_ca:
            context.verify_mode = ssl.CERT_REQUIRED
        return context


def bearer_token(authorization: str) -> str | None:
    scheme, _, token = authorization.partition(" ")
    return token.strip() if scheme.lower() == "bearer" else None


def _same(offered: str | None, expected: str | None) -> bool:
    if not (offered and expected and offered.isascii()):
        return False
    return hmac.compare_digest(offered, expected)
