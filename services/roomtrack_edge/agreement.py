"""Which method an edge runs."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from roomtrack.core.errors import InputError
from roomtrack.methods import MODULES
from roomtrack.pipeline.recipe import Recipe, choose_recipe, method_for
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
            method_for(self.room, name)
        if len(self.room.arrays) > 1 and (name or self.settings or self.room.settings):
            check_servable(choose_recipe(self.room, self.method, self.settings))

    def recipe(self, setup: tracks_pb2.Setup) -> Recipe:
        """Fusion's method, unless the edge was told one, which fusion may then refuse.

        Importing runs code, so a method that is not built in must be named on the edge too.
        """
        name = setup.method.name
        theirs = convert.from_room(setup.room, self.room.source)
        arrays = {array.name: array for array in (*theirs.arrays, self.array)}
        theirs = replace(theirs, arrays=tuple(arrays.values()))
        in_file = bool(self.room.method or self.room.settings) and not setup.method_overridden
        # Naming fusion's own method only permits it, so its settings are still fusion's.
        insists = self.method and (self.method in MODULES or self.method != name)
        if insists or self.settings or (in_file and not self.method):
            room = replace(theirs, method=self.room.method, settings=self.room.settings)
            recipe = choose_recipe(room, self.method, self.settings)
        elif name in MODULES or name in (self.method, self.room.method):
            recipe = choose_recipe(theirs, name, json.loads(setup.method.settings_json))
        else:
            raise InputError(
                f"fusion runs the method {name[:100]!r}, which is not built in here. If you trust "
                "it, install it on this edge and name it with --method or in the room file."
            )
        check_servable(recipe)
        return recipe
