"""Two bars beside a screen, and the echoes that they hear."""

import numpy as np
import pyroomacoustics

from roomtrack_sim.voice import Voice

RATE, SIZE = 16_000, np.array([6, 4.2, 2.7])
BAR = np.array([[0, offset, 0] for offset in (-0.15, -0.05, 0.03, 0.15)])
BARS = {"left": np.array([0.3, 1.2, 1.3]), "right": np.array([0.3, 3.0, 1.3])}
SEATS = np.array([[3.2, 1.4, 1.2], [3.4, 2.9, 1.2], [4.3, 2.4, 1.2]])
TURN_DEG = 2.0


def echo_by_formula(wall_axis, wall_place, centre, source):
    image = np.array(source)
    image[wall_axis] = 2 * wall_place - image[wall_axis]
    extra = np.linalg.norm(image - centre) - np.linalg.norm(source - centre)
    return image, np.array([np.angle((image - centre) @ [1, 1j, 0]), extra])


def recorded(absorption):
    """Three who speak in turn to two bars beside a screen."""
    rng, sides = np.random.default_rng(0), ("east", "west", "north", "south")
    materials = pyroomacoustics.make_materials(
        ceiling=0.6, floor=0.5, **dict.fromkeys(sides, absorption)
    )
    room = pyroomacoustics.ShoeBox(SIZE, RATE, max_order=8, materials=materials)
    for n, seat in enumerate(SEATS):
        room.add_source(seat, Voice.draw(110 + 45 * n, rng).speak(4 * RATE, rng), delay=4.5 * n)
    room.add_microphone_array(np.vstack([BAR + centre for centre in BARS.values()]).T)
    room.simulate()
    sound = room.mic_array.signals.T / room.mic_array.signals.std()
    sound = 0.01 * (sound + 0.03 * rng.standard_normal(sound.shape))
    return dict(zip(BARS, np.hsplit(sound, 2), strict=True))
