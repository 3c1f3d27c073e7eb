from roomtrack.v1 import room_pb2 as _room_pb2
from roomtrack.v1 import tracks_pb2 as _tracks_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class EdgeMessage(_message.Message):
    __slots__ = ("hello", "batch", "pong", "report", "end", "heard")
    HELLO_FIELD_NUMBER: _ClassVar[int]
    BATCH_FIELD_NUMBER: _ClassVar[int]
    PONG_FIELD_NUMBER: _ClassVar[int]
    REPORT_FIELD_NUMBER: _ClassVar[int]
    END_FIELD_NUMBER: _ClassVar[int]
    HEARD_FIELD_NUMBER: _ClassVar[int]
    hello: Hello
    batch: Batch
    pong: Pong
    report: Report
    end: End
    heard: Heard
    def __init__(self, hello: _Optional[_Union[Hello, _Mapping]] = ..., batch: _Optional[_Union[Batch, _Mapping]] = ..., pong: _Optional[_Union[Pong, _Mapping]] = ..., report: _Optional[_Union[Report, _Mapping]] = ..., end: _Optional[_Union[End, _Mapping]] = ..., heard: _Optional[_Union[Heard, _Mapping]] = ...) -> None: ...

class FusionMessage(_message.Message):
    __slots__ = ("welcome", "ping", "listening", "order", "setup")
    WELCOME_FIELD_NUMBER: _ClassVar[int]
    PING_FIELD_NUMBER: _ClassVar[int]
    LISTENING_FIELD_NUMBER: _ClassVar[int]
    ORDER_FIELD_NUMBER: _ClassVar[int]
    SETUP_FIELD_NUMBER: _ClassVar[int]
    welcome: Welcome
    ping: Ping
    listening: Listening
    order: Order
    setup: _tracks_pb2.Setup
    def __init__(self, welcome: _Optional[_Union[Welcome, _Mapping]] = ..., ping: _Optional[_Union[Ping, _Mapping]] = ..., listening: _Optional[_Union[Listening, _Mapping]] = ..., order: _Optional[_Union[Order, _Mapping]] = ..., setup: _Optional[_Union[_tracks_pb2.Setup, _Mapping]] = ...) -> None: ...

class Hello(_message.Message):
    __slots__ = ("room", "method", "layout", "recording", "playback_start", "protocol", "models_digest", "shares_audio")
    ROOM_FIELD_NUMBER: _ClassVar[int]
    METHOD_FIELD_NUMBER: _ClassVar[int]
    LAYOUT_FIELD_NUMBER: _ClassVar[int]
    RECORDING_FIELD_NUMBER: _ClassVar[int]
    PLAYBACK_START_FIELD_NUMBER: _ClassVar[int]
    PROTOCOL_FIELD_NUMBER: _ClassVar[int]
    MODELS_DIGEST_FIELD_NUMBER: _ClassVar[int]
    SHARES_AUDIO_FIELD_NUMBER: _ClassVar[int]
    room: _room_pb2.Room
    method: _room_pb2.Method
    layout: _containers.RepeatedCompositeFieldContainer[Entry]
    recording: bool
    playback_start: float
    protocol: int
    models_digest: str
    shares_audio: bool
    def __init__(self, room: _Optional[_Union[_room_pb2.Room, _Mapping]] = ..., method: _Optional[_Union[_room_pb2.Method, _Mapping]] = ..., layout: _Optional[_Iterable[_Union[Entry, _Mapping]]] = ..., recording: _Optional[bool] = ..., playback_start: _Optional[float] = ..., protocol: _Optional[int] = ..., models_digest: _Optional[str] = ..., shares_audio: _Optional[bool] = ...) -> None: ...

class Entry(_message.Message):
    __slots__ = ("name", "dtype", "shape")
    NAME_FIELD_NUMBER: _ClassVar[int]
    DTYPE_FIELD_NUMBER: _ClassVar[int]
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    name: str
    dtype: str
    shape: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, name: _Optional[str] = ..., dtype: _Optional[str] = ..., shape: _Optional[_Iterable[int]] = ...) -> None: ...

class Welcome(_message.Message):
    __slots__ = ("next_step",)
    NEXT_STEP_FIELD_NUMBER: _ClassVar[int]
    next_step: int
    def __init__(self, next_step: _Optional[int] = ...) -> None: ...

class Batch(_message.Message):
    __slots__ = ("observations",)
    OBSERVATIONS_FIELD_NUMBER: _ClassVar[int]
    observations: _containers.RepeatedCompositeFieldContainer[Observation]
    def __init__(self, observations: _Optional[_Iterable[_Union[Observation, _Mapping]]] = ...) -> None: ...

class Observation(_message.Message):
    __slots__ = ("step", "capture_time", "data", "far_end")
    STEP_FIELD_NUMBER: _ClassVar[int]
    CAPTURE_TIME_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    FAR_END_FIELD_NUMBER: _ClassVar[int]
    step: int
    capture_time: float
    data: bytes
    far_end: bool
    def __init__(self, step: _Optional[int] = ..., capture_time: _Optional[float] = ..., data: _Optional[bytes] = ..., far_end: _Optional[bool] = ...) -> None: ...

class Ping(_message.Message):
    __slots__ = ("fusion_time", "step_end", "playback_start", "resting_steps", "paused", "track_offset")
    FUSION_TIME_FIELD_NUMBER: _ClassVar[int]
    STEP_END_FIELD_NUMBER: _ClassVar[int]
    PLAYBACK_START_FIELD_NUMBER: _ClassVar[int]
    RESTING_STEPS_FIELD_NUMBER: _ClassVar[int]
    PAUSED_FIELD_NUMBER: _ClassVar[int]
    TRACK_OFFSET_FIELD_NUMBER: _ClassVar[int]
    fusion_time: float
    step_end: float
    playback_start: float
    resting_steps: int
    paused: bool
    track_offset: float
    def __init__(self, fusion_time: _Optional[float] = ..., step_end: _Optional[float] = ..., playback_start: _Optional[float] = ..., resting_steps: _Optional[int] = ..., paused: _Optional[bool] = ..., track_offset: _Optional[float] = ...) -> None: ...

class Pong(_message.Message):
    __slots__ = ("fusion_time", "edge_time")
    FUSION_TIME_FIELD_NUMBER: _ClassVar[int]
    EDGE_TIME_FIELD_NUMBER: _ClassVar[int]
    fusion_time: float
    edge_time: float
    def __init__(self, fusion_time: _Optional[float] = ..., edge_time: _Optional[float] = ...) -> None: ...

class Report(_message.Message):
    __slots__ = ("levels_db", "dropped_audio", "warnings")
    LEVELS_DB_FIELD_NUMBER: _ClassVar[int]
    DROPPED_AUDIO_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    levels_db: _containers.RepeatedScalarFieldContainer[float]
    dropped_audio: float
    warnings: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, levels_db: _Optional[_Iterable[float]] = ..., dropped_audio: _Optional[float] = ..., warnings: _Optional[_Iterable[str]] = ...) -> None: ...

class End(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class TellPeopleRequest(_message.Message):
    __slots__ = ("heads",)
    HEADS_FIELD_NUMBER: _ClassVar[int]
    heads: _containers.RepeatedCompositeFieldContainer[_room_pb2.Vector]
    def __init__(self, heads: _Optional[_Iterable[_Union[_room_pb2.Vector, _Mapping]]] = ...) -> None: ...

class TellPeopleResponse(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class ListenRequest(_message.Message):
    __slots__ = ("seconds",)
    SECONDS_FIELD_NUMBER: _ClassVar[int]
    seconds: float
    def __init__(self, seconds: _Optional[float] = ...) -> None: ...

class Listening(_message.Message):
    __slots__ = ("request", "start", "windows", "thorough")
    REQUEST_FIELD_NUMBER: _ClassVar[int]
    START_FIELD_NUMBER: _ClassVar[int]
    WINDOWS_FIELD_NUMBER: _ClassVar[int]
    THOROUGH_FIELD_NUMBER: _ClassVar[int]
    request: int
    start: float
    windows: int
    thorough: bool
    def __init__(self, request: _Optional[int] = ..., start: _Optional[float] = ..., windows: _Optional[int] = ..., thorough: _Optional[bool] = ...) -> None: ...

class Heard(_message.Message):
    __slots__ = ("request", "array", "live", "arrivals", "strength", "pattern", "problems", "notes", "unsound", "order")
    REQUEST_FIELD_NUMBER: _ClassVar[int]
    ARRAY_FIELD_NUMBER: _ClassVar[int]
    LIVE_FIELD_NUMBER: _ClassVar[int]
    ARRIVALS_FIELD_NUMBER: _ClassVar[int]
    STRENGTH_FIELD_NUMBER: _ClassVar[int]
    PATTERN_FIELD_NUMBER: _ClassVar[int]
    PROBLEMS_FIELD_NUMBER: _ClassVar[int]
    NOTES_FIELD_NUMBER: _ClassVar[int]
    UNSOUND_FIELD_NUMBER: _ClassVar[int]
    ORDER_FIELD_NUMBER: _ClassVar[int]
    request: int
    array: str
    live: _containers.RepeatedScalarFieldContainer[int]
    arrivals: _containers.RepeatedScalarFieldContainer[float]
    strength: _containers.RepeatedScalarFieldContainer[float]
    pattern: bytes
    problems: _containers.RepeatedScalarFieldContainer[str]
    notes: _containers.RepeatedScalarFieldContainer[str]
    unsound: bool
    order: Order
    def __init__(self, request: _Optional[int] = ..., array: _Optional[str] = ..., live: _Optional[_Iterable[int]] = ..., arrivals: _Optional[_Iterable[float]] = ..., strength: _Optional[_Iterable[float]] = ..., pattern: _Optional[bytes] = ..., problems: _Optional[_Iterable[str]] = ..., notes: _Optional[_Iterable[str]] = ..., unsound: _Optional[bool] = ..., order: _Optional[_Union[Order, _Mapping]] = ...) -> None: ...

class Order(_message.Message):
    __slots__ = ("mics",)
    MICS_FIELD_NUMBER: _ClassVar[int]
    mics: _containers.RepeatedScalarFieldContainer[int]
    def __init__(self, mics: _Optional[_Iterable[int]] = ...) -> None: ...
