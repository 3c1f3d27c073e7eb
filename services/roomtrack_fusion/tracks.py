"""The Tracks service."""

from contextlib import aclosing
from copy import deepcopy

from roomtrack.v1 import convert, tracks_pb2, tracks_pb2_grpc
from roomtrack_fusion.answers import Answers
from roomtrack_fusion.core import Fusion
from roomtrack_serving.recipes import describe
from roomtrack_serving.rpc import Context


class Tracks(tracks_pb2_grpc.TracksServicer):
    CALLS = tuple(tracks_pb2.DESCRIPTOR.services_by_name["Tracks"].methods_by_name)

    def __init__(self, fusion: Fusion, answers: Answers) -> None:
        self._fusion, self._answers = fusion, answers

    async def GetSetup(
        self, request: tracks_pb2.GetSetupRequest, context: Context
    ) -> tracks_pb2.Setup:
        fusion = self._fusion
        earlier = fusion.earlier_default
        may_be_older_edge = not (request.knows_new_methods or all(s.taken for s in fusion.seats))
        if not (earlier and (may_be_older_edge or fusion.superseded)):
            return fusion.setup
        setup = deepcopy(fusion.setup)
        setup.method.CopyFrom(describe(earlier))
        return setup

    async def GetCurrent(self, request: object, context: Context) -> tracks_pb2.Frame:
        return self._fusion.feed.newest

    async def GetStatus(self, request: object, context: Context) -> tracks_pb2.Status:
        return self._fusion.status()

    async def Watch(self, request: tracks_pb2.WatchRequest, context: Context) -> None:
        async with aclosing(self._answers.frames(request.after)) as frames:
            async for frame in frames:
                await context.write(frame)

    async def WatchEvents(self, request: tracks_pb2.WatchRequest, context: Context) -> None:
        async with aclosing(self._answers.events(request.after)) as events:
            async for event in events:
                await context.write(convert.to_event(event))

    async def Query(self, request: tracks_pb2.QueryRequest, context: Context) -> None:
        async for page in self._answers.rows(request):
            await context.write(page)

    async def QueryEvents(self, request: tracks_pb2.Period, context: Context) -> None:
        async for events in self._answers.past_events(request):
            await context.write(tracks_pb2.EventPage(events=map(convert.to_event, events)))

    async def QueryTurns(self, request: tracks_pb2.Period, context: Context) -> None:
        async for turns in self._answers.turns(request):
            await context.write(tracks_pb2.TurnPage(turns=map(convert.to_turn, turns)))

    async def GetTalkTime(
        self, request: tracks_pb2.Period, context: Context
    ) -> tracks_pb2.TalkTime:
        return convert.to_talk_time(await self._answers.talk_time(request))
