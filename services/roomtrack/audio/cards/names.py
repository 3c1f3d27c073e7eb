"""Which sound card a name means. Only a port stays the same across boots and replugging."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType

from roomtrack.core.errors import InputError

BY_PATH = "/dev/snd/by-path/"
_HARDWARE = re.compile(r"\(hw:(\d+),(\d+)\)$")


class CardAbsent(InputError):
    """It is unplugged, busy or has stopped, so it may come back."""


@dataclass(frozen=True)
class Device:
    """As PortAudio lists it."""

    index: int
    name: str
    channels: int
    rate: int  # its default, in Hz

    @property
    def card(self) -> int | None:
        return int(found[1]) if (found := _HARDWARE.search(self.name)) else None


@dataclass(frozen=True)
class Card:
    """As Linux lists it, busy or not."""

    number: int
    name: str
    port: str  # empty where it is not known


def portaudio() -> ModuleType:
    try:
        import sounddevice
    except OSError:
        raise InputError(
            "sound cards need the PortAudio library. On Debian or Ubuntu: "
            "`sudo apt install libportaudio2`."
        ) from None
    return sounddevice


def input_devices() -> list[Device]:
    return [
        Device(index, info["name"], info["max_input_channels"], round(info["default_samplerate"]))
        for index, info in enumerate(portaudio().query_devices())
        if info["max_input_channels"]
    ]


def capture_cards(root: Path = Path("/")) -> list[Card]:
    """Empty on other systems."""
    ports, names = {}, {}
    with suppress(OSError):
        # Where udev gives two names, the one without the USB version comes last.
        for link in sorted((root / BY_PATH[1:]).iterdir(), reverse=True):
            if found := re.fullmatch(r"controlC(\d+)", link.readlink().name):
                ports[int(found[1])] = link.name
    with suppress(OSError):
        listing = (root / "proc/asound/cards").read_text(errors="replace")
        names = {
            int(n): name for n, name in re.findall(r"(?m)^ ?(\d+) \[.*?\]: .*? - (.*)", listing)
        }
    return [
        Card(number, names.get(number, ""), ports.get(number, ""))
        for number in sorted({*ports, *names})
        if number not in names or any(root.glob(f"proc/asound/card{number}/pcm*c"))
    ]


def port_of(device: Device, cards: Sequence[Card]) -> str:
    """Empty where there is none. A card's further inputs have their number after a comma."""
    port = next((card.port for card in cards if card.number == device.card), "")
    found = _HARDWARE.search(device.name)
    return f"{port},{found[2]}" if port and found and int(found[2]) else port


def choose(wanted: str, devices: Sequence[Device], cards: Sequence[Card]) -> Device:
    """By port, index, name, or a part of the name that only one card has, busy ones included."""
    wanted = wanted.removeprefix(BY_PATH)
    busy = [card for card in cards if card.number not in {device.card for device in devices}]
    exact = [d for d in devices if wanted in (port_of(d, cards), d.name, str(d.index))]
    matches = exact or [
        d for d in devices if wanted.casefold() in d.name.casefold() and not wanted.isdecimal()
    ]
    rivals = [] if exact else [card for card in busy if wanted.casefold() in card.name.casefold()]
    if wanted.isdecimal():  # PortAudio leaves out busy cards, and numbers the rest anew
        first = exact[0].card if exact else None
        if shifted := [card for card in busy if first is None or card.number < first]:
            raise InputError(
                f"index {wanted} may mean another sound card while {shifted[0].name!r} is in use. "
                "Name the card by its port, from `roomtrack devices`."
            )
    if matches and len(matches) + len(rivals) > 1:
        names = [port_of(d, cards) or d.name for d in matches] + [c.port or c.name for c in rivals]
        raise InputError(f"several sound cards match {wanted!r}. Name one of: {'; '.join(names)}.")
    if matches:
        return matches[0]
    if rivals or wanted.partition(",")[0] in (card.port for card in busy):
        raise CardAbsent(
            f"sound card {wanted!r} is in use by another program. Arrays that share a card must "
            "give the same `device`."
        )
    listed = "; ".join(device.name for device in devices)
    raise CardAbsent(
        f"no sound card matches {wanted!r}. It may be unplugged or in use; "
        f"`roomtrack devices` finds {listed or 'none'}."
    )
