"""Addresses, a client's credentials, and the channel settings that both ends rely on."""

import ipaddress
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import grpc

from roomtrack.core.errors import InputError
from roomtrack.files.text import read_text

PROTOCOL = 1  # between edges and fusion; releases up to 0.2.0 name none
FUSION_ADDRESS = "127.0.0.1:7470"
SIMULATOR_ADDRESS = "127.0.0.1:7471"
VOICES_ADDRESS = "127.0.0.1:7472"

KEEPALIVE = (
    # A frozen or cut-off peer is noticed within 6 s. The first two alone do not notice it.
    ("grpc.keepalive_time_ms", 1000),
    ("grpc.keepalive_timeout_ms", 5000),
    ("grpc.http2.ping_timeout_ms", 5000),
    ("grpc.http2.max_pings_without_data", 0),
)
_CHANNEL_OPTIONS = (
    *KEEPALIVE,
    ("grpc.enable_http_proxy", 0),  # `http_proxy` would capture even loopback
    ("grpc.use_local_subchannel_pool", 1),  # a new channel does not inherit an old back-off
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1000),
)
_BROKEN = ("UNAVAILABLE", "DEADLINE_EXCEEDED", "CANCELLED", "INTERNAL")
_BOILERPLATE = "failed to connect to all addresses; last error: "


class ServiceError(InputError):
    """A service refused a call or could not be reached. `code` is the gRPC status."""

    def __init__(self, service: str, error: grpc.RpcError) -> None:
        self.code: grpc.StatusCode = error.code()
        details = (error.details() or "").removeprefix(_BOILERPLATE)
        # Older gRPC calls a connection that broke under a stream UNKNOWN.
        cut = self.code.name == "UNKNOWN" and details.startswith("Stream removed")
        self.is_passing = cut or self.code.name in _BROKEN  # trying again may work
        if self.is_passing:
            super().__init__(
                f"no connection to {service} ({self.code.name}: {details}). Check that it is "
                "running, and that both ends use TLS or neither does."
            )
        else:
            super().__init__(f"{service} refused ({self.code.name}): {details}")


def protocol_difference(edge: int, fusion: int) -> str | None:
    if edge == fusion:
        return None
    older, newer = ("the edge", "fusion") if edge < fusion else ("fusion", "the edge")
    return (
        f"the edge speaks protocol {edge} and fusion protocol {fusion}. Upgrade roomtrack on "
        f"{older}'s machine to the version on {newer}'s, and restart it."
    )


@dataclass(frozen=True)
class Address:
    host: str
    port: int

    @classmethod
    def parse(cls, text: str) -> Self:
        host, _, port = text.strip().rpartition(":")
        if not host or "/" in host or not port.isdecimal() or int(port) > 65535:
            raise InputError(f"{text!r} is not an address. Write HOST:PORT, like {FUSION_ADDRESS}.")
        return cls(host.strip("[]"), int(port))

    @property
    def is_loopback(self) -> bool:
        return is_loopback(self.host)

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def is_loopback(host: str) -> bool:
    """Judged by the text alone: what another name resolves to can change."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


@dataclass(frozen=True)
class Credentials:
    """What a client trusts and presents. The files are PEM."""

    ca: Path | str | None = None  # signed the server's certificate; turns TLS on
    cert: Path | str | None = None  # a client certificate...
    key: Path | str | None = None  # ...and its private key
    token: str | None = field(default=None, repr=False)
    insecure: bool = False  # allows a token to cross a network without TLS

    def __post_init__(self) -> None:
        if bool(self.cert) != bool(self.key) or (self.cert and not self.ca):
            raise InputError("a client certificate needs all of --cert, --key and --ca.")
        if self.token is not None:
            check_token(self.token, "the token")
        tls_context(ssl.PROTOCOL_TLS_CLIENT, self.ca, self.cert, self.key)

    @property
    def metadata(self) -> tuple[tuple[str, str], ...]:
        return (("authorization", f"Bearer {self.token}"),) if self.token else ()

    def channel(self, address: Address, api: Any = grpc) -> Any:
        """A channel of `grpc` or `grpc.aio`. Each call on it must be given `metadata`."""
        if self.ca:
            files = map(read_pem, (self.ca, self.key, self.cert))
            tls = grpc.ssl_channel_credentials(*files)
            return api.secure_channel(str(address), tls, _CHANNEL_OPTIONS)
        if self.token and not (address.is_loopback or self.insecure):
            raise InputError(
                f"the token would cross the network to {address} unencrypted. "
                "Give --ca FILE to use TLS, or --insecure."
            )
        return api.insecure_channel(str(address), _CHANNEL_OPTIONS)


def read_pem(path: Path | str | None) -> bytes | None:
    return Path(path).read_bytes() if path else None


def read_token(path: Path) -> str:
    return check_token(read_text(path).strip(), str(path))


def check_token(token: str, source: str) -> str:
    if not (16 <= len(token) <= 1024 and all("!" <= letter <= "~" for letter in token)):
        raise InputError(
            f"{source} must be one word of 16 to 1024 ASCII characters. "
            "Make one with `openssl rand -hex 32`."
        )
    return token


def tls_context(
    protocol: int, ca: Path | str | None, cert: Path | str | None, key: Path | str | None
) -> ssl.SSLContext:
    """Also the check of these files, since gRPC reports a bad one only as a failed connection."""
    context = ssl.SSLContext(protocol)
    try:
        if ca:
            context.load_verify_locations(ca)
    except OSError as error:
        raise InputError(f"{ca}: not a readable PEM certificate ({error.strerror}).") from None
    try:
        if cert:
            context.load_cert_chain(cert, key, password="")
    except OSError as error:
        raise InputError(
            f"{cert} and {key} must be a PEM certificate and its unencrypted key "
            f"({error.strerror})."
        ) from None
    return context
