"""The kinds of value that zones and cameras share."""

from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from roomtrack.core.limits import MAX_NAME_LENGTH


def _printable(name: str) -> str:
    if not name.strip() or any(ord(c) < 32 or 127 <= ord(c) < 160 for c in name):
        raise ValueError("write a name without control characters")
    return name.strip()


def two_numbers(meaning: str) -> BeforeValidator:
    def check(value: Any) -> Any:
        if not isinstance(value, list | tuple) or len(value) != 2:
            raise ValueError(f"write two numbers, {meaning}")
        return value

    return BeforeValidator(check)


Name = Annotated[
    str,
    Field(min_length=1, max_length=MAX_NAME_LENGTH, coerce_numbers_to_str=True),
    AfterValidator(_printable),
]
Preset = Annotated[int, Field(ge=0, le=254)]
