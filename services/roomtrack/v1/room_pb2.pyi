from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Vector(_message.Message):
    __slots__ = ("x", "y", "z")
    X_FIELD_NUMBER: _ClassVar[int]
    Y_FIELD_NUMBER: _ClassVar[int]
    Z_FIELD_NUMBER: _ClassVar[int]
    x: float
    y: float
    z: float
    def __init__(self, x: _Optional[float] = ..., y: _Optional[float] = ..., z: _Optional[float] = ...) -> None: ...

class Array(_message.Message):
    __slots__ = ("name", "mics")
    NAME_FIELD_NUMBER: _ClassVar[int]
    MICS_FIELD_NUMBER: _ClassVar[int]
    name: str
    mics: _containers.RepeatedCompositeFieldContainer[Vector]
    def __init__(self, name: _Optional[str] = ..., mics: _Optional[_Iterable[_Union[Vector, _Mapping]]] = ...) -> None: ...

class Room(_message.Message):
    __slots__ = ("size", "arrays", "speed_of_sound")
    SIZE_FIELD_NUMBER: _ClassVar[int]
    ARRAYS_FIELD_NUMBER: _ClassVar[int]
    SPEED_OF_SOUND_FIELD_NUMBER: _ClassVar[int]
    size: Vector
    arrays: _containers.RepeatedCompositeFieldContainer[Array]
    speed_of_sound: float
    def __init__(self, size: _Optional[_Union[Vector, _Mapping]] = ..., arrays: _Optional[_Iterable[_Union[Array, _Mapping]]] = ..., speed_of_sound: _Optional[float] = ...) -> None: ...

class Method(_message.Message):
    __slots__ = ("name", "settings_json")
    NAME_FIELD_NUMBER: _ClassVar[int]
    SETTINGS_JSON_FIELD_NUMBER: _ClassVar[int]
    name: str
    settings_json: str
    def __init__(self, name: _Optional[str] = ..., settings_json: _Optional[str] = ...) -> None: ...
