"""Each service's HTTP port: Prometheus metrics, and whatever pages it adds."""

import base64
import logging
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from dataclasses import replace

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware
from prometheus_client import (
    CONTENT_TYPE_LATEST,
    CollectorRegistry,
    ProcessCollector,
    generate_latest,
)

from roomtrack.v1.connection import is_loopback
from roomtrack_serving.access import Access, Right, bearer_token
from roomtrack_serving.lifecycle import OpenCalls, announce
from roomtrack_serving.ports import Port


def new_registry() -> CollectorRegistry:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    return registry


@asynccontextmanager
async def web_server(
    port: Port, access: Access, registry: CollectorRegistry, pages: Iterable[web.RouteDef] = ()
) -> AsyncIterator[None]:
    async def metrics(_: web.Request) -> web.Response:
        headers = {"Content-Type": CONTENT_TYPE_LATEST}
        return web.Response(body=generate_latest(registry), headers=headers)

    access.check_exposure(port.address)
    calls = OpenCalls()
    app = web.Application(middlewares=[_guard(access, port.address.is_loopback, calls)])
    app.add_routes([web.get("/metrics", metrics), *pages])
    logging.getLogger("aiohttp.server").addFilter(_is_our_fault)
    runner = web.AppRunner(app, access_log=None, handler_cancellation=True, shutdown_timeout=1)
    with port.bind() as listener:
        await runner.setup()
        try:
            await web.SockSite(runner, listener, ssl_context=access.web_context()).start()
            address = replace(port.address, port=listener.getsockname()[1])
            url = f"{'https' if access.tls_cert else 'http'}://{address}/"
            announce("metrics", f"{url}metrics")
            if pages:
                announce("page", url)
            yield
        finally:
            await calls.end()
            await runner.cleanup()


def _guard(access: Access, on_loopback: bool, calls: OpenCalls) -> Middleware:
    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        # Another site's script can reach loopback by pointing its own name at it.
        if on_loopback and access.is_open and not (access.insecure or _asks_for_loopback(request)):
            raise web.HTTPForbidden(text="Open this page as localhost or 127.0.0.1.\n")
        if access.right(_token(request.headers.get("Authorization", ""))) == Right.NONE:
            raise web.HTTPUnauthorized(
                headers={"WWW-Authenticate": 'Basic realm="roomtrack"'},
                text="Give a reader's token as the password, with any user name.\n",
            )
        calls.add_this_one()
        return await handler(request)

    return guard


def _asks_for_loopback(request: web.Request) -> bool:
    try:
        return is_loopback(request.url.host or "")
    except ValueError:
        return False


def _token(authorization: str) -> str | None:
    """Programs send a bearer token; browsers can only ask their user for a password."""
    scheme, _, encoded = authorization.partition(" ")
    if scheme.lower() != "basic":
        return bearer_token(authorization)
    try:
        return base64.b64decode(encoded).decode().partition(":")[2]
    except ValueError:
        return None


def _is_our_fault(record: logging.LogRecord) -> bool:
    """False for the traceback that aiohttp logs when, say, a gRPC client dials this port."""
    error = record.exc_info[1] if record.exc_info else None
    return not type(error).__module__.startswith("aiohttp.http_exceptions")
