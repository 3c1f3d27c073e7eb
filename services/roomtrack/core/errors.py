"""The one error that users are meant to see."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Something the user can mend. The message names the file, the field and the fix."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The sentence that follows "unknown X": the likely meaning, or else the choices."""
    known = sorted(choices)
    if close := get_close_matches(word.lower(), known, n=1):
        return f"Did you mean {close[0]!r}?"
    return f"Choose from: {', '.join(known)}." if known else "Remove it."
