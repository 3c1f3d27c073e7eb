"""Which method an edge runs."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from roomtrack.methods import find_method
from roomtrack.pipeline.recipe import Recipe, choose_recipe
from roomtrack.room.model import MicArray, Room
from roomtrack.v1 import convert, tracks_pb2
from roomtrack_serving.recipes import check_servable


@dataclass(frozen=True)
class Wishes:
    """What the edge's own room file and command line say. The file may list no other array."""

    room: Room
    array: MicArray
    method: str | None
    settings: Mapping[str, Any]

    def __post_init__(self) -> None:
        """Report what can be known to be wrong without fusion's room."""
        if name := self.method or self.room.method:
            find_method(name)
        if len(self.room.arrays) > 1 and (name or self.settings or self.room.settings):
            check_servable(choose_recipe(self.room, self.method, self.settings))

    def recipe(self, setup: tracks_pb2.Setup) -> Recipe:
        """Fusion's method, unless the edge was told one, which fusion may then refuse."""
        theirs = convert.from_room(setup.room, self.room.source)
        arrays = {array.name: array for array in (*theirs.arrays, self.array)}
        theirs = replace(theirs, arrays=tuple(arrays.values()))
        in_file = bool(self.room.method or self.room.settings) and not setup.method_overridden
        if self.method or self.settings or in_file:
            room = replace(theirs, method=self.room.method, settings=self.room.settings)
            recipe = choose_recipe(room, self.method, self.settings)
        else:
            recipe = choose_recipe(
                theirs, setup.method.name, json.loads(setup.method.settings_json)
            )
        check_servable(recipe)
        return recipe
