"""Drawing users' names as they were written."""

import logging
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib
from matplotlib import font_manager

log = logging.getLogger(__name__)
USUAL_FONT = "DejaVu Sans"  # comes with matplotlib


@contextmanager
def plain_lettering(names: Iterable[str], path: Path) -> Iterator[None]:
    """While a figure is built and saved to `path`: `$` is no formula, and any script is drawn.

    The user's own matplotlib settings are set aside too.
    """
    fonts, missing = _fonts_for({letter for name in names for letter in name.replace(" ", "")})
    if missing and path.suffix.lower() != ".svg":
        log.warning(
            "no installed font has %s, so %s shows boxes for them. Install one (Noto has most "
            "scripts), or save the picture as .svg.",
            *(" ".join(sorted(missing)[:10]), path.name),
        )
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(
            {
                "font.family": [*fonts, "sans-serif"],
                "text.parse_math": False,
                "svg.fonttype": "none",  # text stays text, in the viewer's fonts
                "svg.hashsalt": "roomtrack",
            }
        )
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def _fonts_for(letters: set[str]) -> tuple[list[str], set[str]]:
    """Font families that cover the letters, and the letters that none has."""
    installed = [
        font
        for font in font_manager.fontManager.ttflist
        if font.style == "normal" and font.weight == 400 and "Last Resort" not in font.name
    ]
    families = [USUAL_FONT]
    for font in sorted(installed, key=lambda font: (font.name != USUAL_FONT, font.name)):
        if not letters:
            break
        try:
            face = font_manager.get_font(font.fname)
        except (OSError, RuntimeError):  # removed since matplotlib listed it, or bitmaps only
            continue
        if covered := {letter for letter in letters if face.get_char_index(ord(letter))}:
            families.append(font.name)
            letters = letters - covered
    return list(dict.fromkeys(families)), letters
