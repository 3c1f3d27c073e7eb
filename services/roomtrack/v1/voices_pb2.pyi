from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class ArrayAudio(_message.Message):
    __slots__ = ("array", "time", "data", "far_end")
    ARRAY_FIELD_NUMBER: _ClassVar[int]
    TIME_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    FAR_END_FIELD_NUMBER: _ClassVar[int]
    array: str
    time: float
    data: bytes
    far_end: bool
    def __init__(self, array: _Optional[str] = ..., time: _Optional[float] = ..., data: _Optional[bytes] = ..., far_end: _Optional[bool] = ...) -> None: ...

class Shared(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class HearRequest(_message.Message):
    __slots__ = ("id", "zone")
    ID_FIELD_NUMBER: _ClassVar[int]
    ZONE_FIELD_NUMBER: _ClassVar[int]
    id: int
    zone: str
    def __init__(self, id: _Optional[int] = ..., zone: _Optional[str] = ...) -> None: ...

class VoiceStep(_message.Message):
    __slots__ = ("time", "pieces", "gap")
    TIME_FIELD_NUMBER: _ClassVar[int]
    PIECES_FIELD_NUMBER: _ClassVar[int]
    GAP_FIELD_NUMBER: _ClassVar[int]
    time: float
    pieces: _containers.RepeatedCompositeFieldContainer[VoicePiece]
    gap: bool
    def __init__(self, time: _Optional[float] = ..., pieces: _Optional[_Iterable[_Union[VoicePiece, _Mapping]]] = ..., gap: _Optional[bool] = ...) -> None: ...

class VoicePiece(_message.Message):
    __slots__ = ("time", "id", "audio", "zone", "was", "first", "last", "gap")
    TIME_FIELD_NUMBER: _ClassVar[int]
    ID_FIELD_NUMBER: _ClassVar[int]
    AUDIO_FIELD_NUMBER: _ClassVar[int]
    ZONE_FIELD_NUMBER: _ClassVar[int]
    WAS_FIELD_NUMBER: _ClassVar[int]
    FIRST_FIELD_NUMBER: _ClassVar[int]
    LAST_FIELD_NUMBER: _ClassVar[int]
    GAP_FIELD_NUMBER: _ClassVar[int]
    time: float
    id: int
    audio: bytes
    zone: str
    was: int
    first: bool
    last: bool
    gap: bool
    def __init__(self, time: _Optional[float] = ..., id: _Optional[int] = ..., audio: _Optional[bytes] = ..., zone: _Optional[str] = ..., was: _Optional[int] = ..., first: _Optional[bool] = ..., last: _Optional[bool] = ..., gap: _Optional[bool] = ...) -> None: ...
