"""`roomtrack methods`: every method, where it comes from, and what can be set."""

import json
from collections.abc import Mapping
from typing import Any

import click


@click.command("methods")
@click.argument("name", required=False)
@click.option("--brief", is_flag=True, help="Only the names and what each is for.")
def command(name: str | None, brief: bool) -> None:
    """List the methods, or the one called NAME, with sources, settings and defaults.

    Change a setting with `--set KEY=VALUE`, or under [method.settings] in the room file.
    """
    from roomtrack.methods import DEFAULTS, MODULES, find_method

    methods = {each: find_method(each) for each in (MODULES if name is None else [name])}
    page = click.HelpFormatter(max_width=120)
    if brief:
        page.write_dl([(each, method.summary) for each, method in methods.items()])
        methods = {}
    for each, method in methods.items():
        default = ", the default" if each in DEFAULTS.values() else ""
        with page.section(f"{each} ({method.output}{default})"):
            page.write_text(method.summary)
            page.write_text(f"Source: {method.source}")
            page.write_paragraph()
            schema = method.settings.model_json_schema()
            page.write_dl([_row(*item) for item in schema["properties"].items()], col_max=34)
    click.echo(page.getvalue(), nl=False)


def _row(key: str, field: Mapping[str, Any]) -> tuple[str, str]:
    default = field.get("default")
    shown = "(unset)" if default is None else json.dumps(default, ensure_ascii=False)
    choices = [str(each) for kind in field.get("anyOf", [field]) for each in kind.get("enum", [])]
    listed = f" [{', '.join(choices)}]" if choices else ""
    return f"{key} = {shown}", field.get("description", "") + listed
