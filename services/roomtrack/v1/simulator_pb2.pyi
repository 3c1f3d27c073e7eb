from roomtrack.v1 import room_pb2 as _room_pb2
from roomtrack.v1 import tracks_pb2 as _tracks_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class MakeSceneRequest(_message.Message):
    __slots__ = ("name", "toml", "seed")
    NAME_FIELD_NUMBER: _ClassVar[int]
    TOML_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    name: str
    toml: str
    seed: int
    def __init__(self, name: _Optional[str] = ..., toml: _Optional[str] = ..., seed: _Optional[int] = ...) -> None: ...

class GetSceneRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class GetTruthRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class Scene(_message.Message):
    __slots__ = ("description", "room", "rates", "duration", "seed", "start_time", "loop")
    class RatesEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: int
        def __init__(self, key: _Optional[str] = ..., value: _Optional[int] = ...) -> None: ...
    DESCRIPTION_FIELD_NUMBER: _ClassVar[int]
    ROOM_FIELD_NUMBER: _ClassVar[int]
    RATES_FIELD_NUMBER: _ClassVar[int]
    DURATION_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    START_TIME_FIELD_NUMBER: _ClassVar[int]
    LOOP_FIELD_NUMBER: _ClassVar[int]
    description: str
    room: _room_pb2.Room
    rates: _containers.ScalarMap[str, int]
    duration: float
    seed: int
    start_time: float
    loop: bool
    def __init__(self, description: _Optional[str] = ..., room: _Optional[_Union[_room_pb2.Room, _Mapping]] = ..., rates: _Optional[_Mapping[str, int]] = ..., duration: _Optional[float] = ..., seed: _Optional[int] = ..., start_time: _Optional[float] = ..., loop: _Optional[bool] = ...) -> None: ...

class StreamAudioRequest(_message.Message):
    __slots__ = ("array", "rate", "full_speed")
    ARRAY_FIELD_NUMBER: _ClassVar[int]
    RATE_FIELD_NUMBER: _ClassVar[int]
    FULL_SPEED_FIELD_NUMBER: _ClassVar[int]
    array: _room_pb2.Array
    rate: int
    full_speed: bool
    def __init__(self, array: _Optional[_Union[_room_pb2.Array, _Mapping]] = ..., rate: _Optional[int] = ..., full_speed: _Optional[bool] = ...) -> None: ...

class AudioBlock(_message.Message):
    __slots__ = ("samples",)
    SAMPLES_FIELD_NUMBER: _ClassVar[int]
    samples: bytes
    def __init__(self, samples: _Optional[bytes] = ...) -> None: ...
