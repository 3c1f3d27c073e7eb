"""The displacements that the judge weighs."""

import numpy as np

from roomtrack.methods.cells.edge.clusters import STEP
from roomtrack.methods.cells.fusion import bank
from roomtrack.methods.cells.fusion.leads import LEADS
from roomtrack.methods.cells.parts import CellSettings, room_sources
from roomtrack.methods.cells.tuning import Tuning
from roomtrack.methods.cells.wordless import spread
from roomtrack.pipeline.recipe import choose_recipe
from roomtrack_sim import load_scene, render


def test_a_walkers_leads_point_as_they_are_named():
    simulation = render(load_scene("walker").varied(seconds=8), 0)
    room, (truth,) = simulation.room, simulation.truth.values()
    streams = [
        choose_recipe(room).stream(each, simulation.rates[each.name]) for each in room.arrays
    ]
    heard = [s.push(simulation.audio[a.name]) for s, a in zip(streams, room.arrays, strict=True)]
    sources, found = room_sources(room, CellSettings(), Tuning()), []
    steps = (step for sent in zip(*heard, strict=False) for step in spread(sent))
    for step, observations in enumerate(steps, 1):
        sources.step(observations)
        k = (sources.bank.tallies[:, bank.SOUNDED] * sources.bank.tallies[:, bank.REAL]).argmax()
        if sources.bank.tallies[k, bank.SOUNDED] > 1:
            before, now = truth.at(np.array([step - 10, step]) * STEP)[:, :2]
            way = (now - before) / np.linalg.norm(now - before)
            found.append(sources.leads[k] @ way)
    ahead = dict(zip(LEADS, np.median(found, axis=0), strict=True))
    assert ahead["velocity"] > 0.05
    assert ahead["to_lasting_mean"] < ahead["to_recent_mean"] < -0.02
    assert ahead["to_lasting_bearings"] < ahead["to_recent_bearings"]
