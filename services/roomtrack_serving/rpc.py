"""A gRPC server with health, reflection and a check of credentials before every call."""

import inspect
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass, replace
from typing import Any

import grpc
from google.protobuf.message import DecodeError
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from prometheus_client import CollectorRegistry, Counter

from roomtrack.core.errors import InputError
from roomtrack.v1.connection import KEEPALIVE, Address
from roomtrack_serving import reflection
from roomtrack_serving.access import Access, Right, bearer_token
from roomtrack_serving.lifecycle import OpenCalls, Throttle, announce
from roomtrack_serving.ports import Port

log = logging.getLogger(__name__)

Context = grpc.aio.ServicerContext

_OPTIONS = (
    *KEEPALIVE,
    ("grpc.so_reuseport", 0),  # or two servers would silently share a port
    ("grpc.http2.bdp_probe", 0),  # its pings would outnumber ours, and it lets buffers grow
    ("grpc.keepalive_permit_without_calls", 1),
    ("grpc.http2.min_ping_interval_without_data_ms", 500),
    ("grpc.max_receive_message_length", 4 << 20),
)


class Refusal(Exception):
    """Raised by a handler to end its call with this status."""

    def __init__(self, code: grpc.StatusCode, reason: str) -> None:
        super().__init__(reason[:1000])  # it may quote the request, and must fit in a header
        self.code = code


@dataclass(frozen=True)
class Service:
    name: str
    register: Callable[[Any, grpc.aio.Server], None]
    servicer: object
    reader_calls: Sequence[str] = ()
    listener_calls: Sequence[str] = ()  # every other call is for writers


@asynccontextmanager
async def grpc_server(
    port: Port, access: Access, registry: CollectorRegistry, services: Sequence[Service]
) -> AsyncIterator[None]:
    guard = _Guard(access, registry, services)
    server = grpc.aio.server(interceptors=[guard], options=_OPTIONS)
    checks = health.aio.HealthServicer()
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    for service in services:
        service.register(service.servicer, server)
        await checks.set(service.name, health_pb2.HealthCheckResponse.SERVING)
    reflection.enable([*(service.name for service in services), health.SERVICE_NAME], server)
    address = _bind(server, port, access)
    await server.start()
    announce("grpc", str(address))
    try:
        yield
    finally:
        await checks.enter_graceful_shutdown()
        await server.stop(grace=0.5)
        await guard.calls.end()


def _bind(server: grpc.aio.Server, port: Port, access: Access) -> Address:
    access.check_exposure(port.address)
    with port.bind() as probe:  # gRPC does not say why a port cannot be had
        moved = probe.getsockname()[1] != port.address.port
    address = replace(port.address, port=0) if moved else port.address
    try:
        if credentials := access.grpc_credentials():
            return replace(address, port=server.add_secure_port(str(address), credentials))
        return replace(address, port=server.add_insecure_port(str(address)))
    except RuntimeError:
        if port.is_default and address.port:  # taken since the probe
            return _bind(server, Port(replace(address, port=0)), access)
        raise InputError(f"cannot listen on {address}. Choose another address.") from None


class _Guard(grpc.aio.ServerInterceptor):
    """Checks each call's credentials, and turns a Refusal into its status."""

    def __init__(
        self, access: Access, registry: CollectorRegistry, services: Sequence[Service]
    ) -> None:
        self._access = access
        self._needs = {
            f"/{health.SERVICE_NAME}/Check": Right.NONE,  # probes carry no credentials
            f"/{health.SERVICE_NAME}/Watch": Right.READ,
            **{f"/{name}/{reflection.CALL}": Right.READ for name in reflection.SERVICES},
            **{f"/{s.name}/{call}": Right.READ for s in services for call in s.reader_calls},
            **{f"/{s.name}/{call}": Right.HEAR for s in services for call in s.listener_calls},
        }
        self._refusals = Counter(
            "roomtrack_refused_calls", "gRPC calls refused", ["code"], registry=registry
        )
        self._throttle = Throttle()
        self.calls = OpenCalls()

    async def intercept_service(
        self, continuation: Callable[[Any], Awaitable[Any]], handler_call_details: Any
    ) -> Any:
        handler = await continuation(handler_call_details)
        if handler is None:
            return None
        kind = "_".join(
            "stream" if streams else "unary"
            for streams in (handler.request_streaming, handler.response_streaming)
        )

        async def guarded(request: Any, context: Context) -> Any:
            self.calls.add_this_one()
            try:
                self._authorise(handler_call_details.method, context)
                if not handler.request_streaming:
                    request = handler.request_deserializer(request)
                answer = getattr(handler, kind)(request, context)
                if not inspect.isasyncgen(answer):
                    return await answer
                async for response in answer:
                    await context.write(response)
            except DecodeError:
                reason = "a message does not follow the contract"
                await self._refuse(context, Refusal(grpc.StatusCode.INVALID_ARGUMENT, reason))
            except Refusal as refusal:
                await self._refuse(context, refusal)

        parse = handler.request_deserializer if handler.request_streaming else None
        return handler._replace(**{kind: guarded}, request_deserializer=parse)

    def _authorise(self, method: str, context: Context) -> None:
        metadata = dict(context.invocation_metadata() or ())
        names = list(context.auth_context().get("x509_common_name", ()))
        right = self._access.right(
            bearer_token(str(metadata.get("authorization", ""))),
            names[0].decode(errors="replace") if names else None,
        )
        if (needed := self._needs.get(method, Right.WRITE)) in right:
            return
        if right == Right.NONE:
            reason = "the token is missing or wrong. Give --token-file FILE."
            raise Refusal(grpc.StatusCode.UNAUTHENTICATED, reason)
        reason = "these are a reader's credentials, and this call needs a writer's."
        if needed == Right.HEAR:
            reason = "hearing voices needs a listener's credentials, and these are not."
        raise Refusal(grpc.StatusCode.PERMISSION_DENIED, reason)

    async def _refuse(self, context: Context, refusal: Refusal) -> None:
        if refusal.code != grpc.StatusCode.UNAVAILABLE:  # that is the server stopping
            self._refusals.labels(refusal.code.name).inc()
            if self._throttle.allows(refusal.code):
                log.warning("refused %s (%s): %s", context.peer(), refusal.code.name, refusal)
        await context.abort(refusal.code, str(refusal))
