"""`roomtrack compile`."""

import click


@click.command()
@click.option("--edge", is_flag=True, help="Only what an edge runs.")
@click.option("--method", "methods", metavar="NAME", multiple=True, help="Default: the defaults.")
def command(edge: bool, methods: tuple[str, ...]) -> None:
    """Compile the kernels now, so that the first start is as quick as later ones.

    Run it as the user who installed roomtrack, and every user gains.
    """
    import numpy as np

    from roomtrack.methods import DEFAULTS
    from roomtrack.pipeline.recipe import choose_recipe
    from roomtrack.room.model import MicArray, Room
    from roomtrack.room.presets import ring
    from roomtrack.setup.calibration.bearings import Bearings
    from roomtrack_edge.observer import warm_up
    from roomtrack_serving.recipes import rehearse

    places = {"a": (1, 1, 1), "b": (5, 1, 1), "c": (3, 4, 1)}
    arrays = tuple(MicArray(name, ring(6, 0.05) + place) for name, place in places.items())
    for name in methods or DEFAULTS.values():
        click.echo(f"compiling {name}", err=True)
        recipe = choose_recipe(Room(np.array([6.0, 5, 3]), arrays), name)
        warm_up(recipe, arrays[0], 48_000)
        if not edge:
            estimator, heard = recipe.estimator(), [rehearse(recipe, array) for array in arrays]
            for step, observations in enumerate(zip(*heard, strict=True), 1):
                estimator.step(recipe.time_after(step), observations)
    if not edge:
        axes, heard_once = np.eye(3), np.ones(1, bool)
        Bearings(axes[0], axes, axes[:1], axes[None], heard_once).costs(axes)
