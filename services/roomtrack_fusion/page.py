"""The live page: its files, and a stream of server-sent events that it draws."""

import asyncio
import base64
import json
import math
import mimetypes
from collections.abc import Awaitable, Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from aiohttp import web

from roomtrack.results.writer import COLUMNS, row_values
from roomtrack.roles import DrawsHeatMap
from roomtrack.v1 import convert
from roomtrack_fusion.core import Fusion

STATIC = Path(__file__).with_name("static")
REFRESH = 0.1  # s
HEAT_SIDE = 160  # cells, at most
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:",
    "X-Content-Type-Options": "nosniff",
}


class Page:
    def __init__(self, fusion: Fusion) -> None:
        self._fusion = fusion
        self._lock = asyncio.Lock()
        self._event, self._made_at = b"", -math.inf

    def routes(self) -> list[web.RouteDef]:
        files = [web.get(f"/{path.name}", _file(path)) for path in STATIC.iterdir()]
        return [
            web.get("/", _file(STATIC / "index.html")),
            web.get("/events", self._events),
            *files,
        ]

    async def _events(self, request: web.Request) -> web.StreamResponse:
        response = web.StreamResponse(headers={**_HEADERS, "Content-Type": "text/event-stream"})
        with suppress(ConnectionError):
            await response.prepare(request)
            await response.write(b"retry: 1000\n" + _event("room", self._room()))
            while True:
                await response.write(await self._state_event())
                await asyncio.sleep(REFRESH)
        return response

    def _room(self) -> dict[str, Any]:
        recipe = self._fusion.recipe
        room = recipe.room
        return {
            "size": None if room.size is None else room.size.tolist(),
            "arrays": [{"name": array.name, "mics": array.mics.tolist()} for array in room.arrays],
            "method": recipe.name,
            "output": recipe.method.output,
            "replay": self._fusion.options.replay,
        }

    async def _state_event(self) -> bytes:
        """Made once for all viewers, and not at all while nobody looks."""
        fusion = self._fusion
        async with self._lock:
            if fusion.clock.now() - self._made_at >= REFRESH:
                self._made_at = fusion.clock.now()
                heat = await fusion.between_steps(_heat, fusion.tracker.estimator)
                self._event = _event("state", {**self._state(), "heat": heat})
        return self._event

    def _state(self) -> dict[str, Any]:
        frame, status = self._fusion.feed.newest, self._fusion.status()
        columns = COLUMNS[self._fusion.recipe.method.output]
        return {
            "time": frame.time,
            "rows": [
                dict(zip(columns, row_values(r), strict=True)) for r in convert.rows_of(frame)
            ],
            "warnings": list(status.warnings),
            "arrays": [
                {
                    "state": convert.state_name(array.state),
                    "levels": [round(level, 1) for level in array.levels_db],
                    "delay": array.delay,
                    "offset": array.clock_offset,
                    "warnings": list(array.warnings),
                }
                for array in status.arrays
            ],
        }


def _heat(estimator: object) -> dict[str, Any] | None:
    if not isinstance(estimator, DrawsHeatMap):
        return None
    cells = estimator.heat_map()
    for axis, length in enumerate(cells.shape):
        starts = np.linspace(0, length, min(length, HEAT_SIDE), endpoint=False).astype(int)
        cells = np.maximum.reduceat(cells, starts, axis)
    octets = (np.clip(np.nan_to_num(cells), 0, 1) * 255).astype(np.uint8).tobytes()
    height, width = cells.shape
    return {"width": width, "height": height, "cells": base64.b64encode(octets).decode()}


def _event(name: str, data: dict[str, Any]) -> bytes:
    return f"event: {name}\ndata: {json.dumps(data)}\n\n".encode()


def _file(path: Path) -> Callable[[web.Request], Awaitable[web.Response]]:
    body, kind = path.read_bytes(), mimetypes.guess_type(path)[0]

    async def serve(_: web.Request) -> web.Response:
        return web.Response(body=body, content_type=kind, charset="utf-8", headers=_HEADERS)

    return serve
