"""Writes docs/keys.md from the config's schema, and docs/commands.md from the command line's definition."""

import inspect
import json
import re
from pathlib import Path
from typing import Any

import click

from effcorr.cli import cli
from effcorr.config.json_schema import Schema, config_schema

DOCS = Path(__file__).parent.parent
NOTICE = "<!-- Written by `make reference` from the code. Change the descriptions there. -->"

#: for each class of the schema, in the order of the page: its heading, and where it stands and is explained
SECTIONS = {
    "InputSettings": ("Input", "`input`. See [event files](events.md)."),
    "Friend": ("Friend", "An item of `input.friends` or `input.events.friends`."),
    "EventTable": ("Tree of events", "`input.events`. It needs `index` or `match`."),
    "RelatedTable": ("Related tree", "`input.related.NAME`. It needs `row` or `match`."),
    "LookUpSettings": ("Look-up", "`define.NAME`, if it is a map. See [look-ups](maps.md#look-ups)."),
    "Select": ("Select", "`select`. See [named cuts](config.md#named-cuts)."),
    "SpeciesSettings": ("Species", "`species.NAME`. See [the method](method.md#beyond-plain-losses)."),
    "FactorSettings": (
        "Factor",
        "A part of a species' `efficiency`, `purity`, `sweight` or `contamination`. "
        "A number alone is its `value`, and other "
        "text its `map`. See [efficiency maps](maps.md).",
    ),
    "Pick": ("Pick", "`pick.NAME` of a factor or look-up. See [maps by run](maps.md#one-map-per-class-or-run)."),
    "ResponseSettings": ("Response", "`species.NAME.response`, with one of these keys."),
    "Policy": ("Efficiency policy", "`efficiency_policy`. See [bad cells](maps.md#bad-cells)."),
    "ObservableSettings": ("Observable", "`observables.NAME`. See [baryons](method.md#baryons-from-protons)."),
    "MixedSettings": ("Mixed", "`mixed.NAME`. See [mixed cumulants](method.md#mixed-cumulants-and-subsets)."),
    "CentralitySettings": ("Centrality", "`centrality`. See [classes and fine bins](config.md#centrality)."),
    "CorrelatedLossSettings": ("Correlated losses", "`correlated_losses`. See [its page](correlated-losses.md)."),
    "PileUpSettings": ("Pile-up", "`pileup`. See [pile-up](corrections.md#pile-up)."),
    "HistogramSettings": ("Histogram", "`histograms.NAME`. See [histograms](histograms.md)."),
    "AxisSettings": ("Histogram axis", "An item of `histograms.NAME.axes`."),
    "VolumeSettings": ("Volume", "`volume`. See [volume fluctuations](corrections.md#volume)."),
    "Metadata": ("Metadata", "`metadata`. See [figures](figures.md)."),
}
KEYS_OPENING = """\
# Config keys

Every key of a [config](config.md). `effcorr schema` gives the same to [an editor](editors.md).

| type | written as |
|---|---|
| expression | a number, or the text of an [expression](expressions.md) |
| cuts | one expression, a list of them, or [a mapping of them by name](config.md#named-cuts) |
| range | `[low, high]`, where `.inf` is an open end |
| one or more | a list, or its only item alone |
| by name | a mapping whose keys you choose |
| by key path | a mapping whose keys are those of [overrides](config.md#overrides) |

## Top level

See also [includes](config.md#includes), [estimators and errors](errors.md),
[further quantities](method.md#further-quantities), and [systematics and scans](systematics.md)."""
_TYPE_WORDS = {"string": "text", "boolean": "true or false", "integer": "whole number", "array": "list"}
_BOUND_SIGNS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


def pages() -> dict[Path, str]:
    """Return the text of each generated page, by its path."""
    parts = {DOCS / "keys.md": _keys_page(), DOCS / "commands.md": _commands_page()}
    return {path: "\n\n".join([*paragraphs, NOTICE]) + "\n" for path, paragraphs in parts.items()}


def _table(header: list[str], rows: list[list[str]]) -> str:
    lines = ["| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in [header, *rows]]
    return "\n".join([lines[0], "|" + "---|" * len(header), *lines[1:]])


def _keys_page() -> list[str]:
    schema = config_schema()
    parts = [KEYS_OPENING, _keys_table(schema)]
    for name, (heading, opening) in SECTIONS.items():
        parts += [f"## {heading}", opening, _keys_table(schema["$defs"][name])]
    return parts


def _keys_table(section: Schema) -> str:
    rows = []
    for key, value in section["properties"].items():
        default = ""
        if key in section["x-required-when-merged"]:
            default = "required"
        elif "default" in value:
            default = "`" + json.dumps(value["default"]).replace('"', "") + "`"
        rows.append([f"`{key}`", _type_words(value), default, value["description"]])
    return _table(["key", "type", "default", "meaning"], rows)


def _type_words(value: Schema) -> str:
    """Return the words for a value's type in the table of keys, such as "one or more: text"."""
    if "anyOf" in value:
        # A pattern only allows other spellings of the form before it.
        return _alternatives([form for form in value["anyOf"] if form.get("type") != "null" and "pattern" not in form])
    if "enum" in value:
        return " or ".join(f"`{word}`" for word in value["enum"])
    if "$ref" in value:
        name = value["$ref"].rpartition("/")[2]
        if name[0].isupper():
            heading = SECTIONS[name][0].lower()
            return f"[{heading}](#{heading.replace(' ', '-')})"
        bounds = [f"{sign} {_number(value[bound])}" for bound, sign in _BOUND_SIGNS.items() if bound in value]
        return f"{_TYPE_WORDS.get(name, name)} {', '.join(bounds)}".strip()
    if value.get("items"):
        return f"list: {_type_words(value['items'])}"
    if value.get("type") == "object":
        keys = "key path" if "propertyNames" in value else "name"
        return f"by {keys}: {_type_words(value['additionalProperties'])}"
    kind = value.get("type", "any value")
    return _TYPE_WORDS.get(kind, kind)


def _alternatives(forms: list[Schema]) -> str:
    """Return the words for a value that may be written in any of these forms."""
    words = [_type_words(form) for form in forms]
    others = " or ".join(words[:-1])
    if words[-1] == f"list: {others}":
        return f"one or more: {others}"
    if words[-1] == f"by name: {others}":
        return f"{others}, or these by name"
    if len(words) > 1 and ": " in words[0]:
        words[0] = f"({words[0]})"
    return " or ".join(words)


def _number(value: float) -> str:
    if isinstance(value, int):
        return f"{value:,}"
    return f"{value:g}"


def _commands_page() -> list[str]:
    context = click.Context(cli, info_name="effcorr")
    overview = [
        [f"[`{name}`](#{name})", _escaped(command.get_short_help_str(200))] for name, command in cli.commands.items()
    ]
    parts = ["# Commands", *_help_paragraphs(cli), _table(["command", "purpose"], overview)]
    parts.append(
        "`-h` or `--help` prints a command's options, and `effcorr --version` the version. "
        "The shell can [complete commands and options](editors.md#shell-completion)."
    )
    for name, command in cli.commands.items():
        parts += _command_section(click.Context(command, context, name, **command.context_settings))
    return parts


def _command_section(context: click.Context) -> list[str]:
    command = context.command
    usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
    parts = [f"## {context.info_name}", f"```text\n{usage}\n```", *_help_paragraphs(command)]
    options = [
        parameter for parameter in command.params if isinstance(parameter, click.Option) and not parameter.hidden
    ]
    if options:
        parts.append(_table(["option", "meaning"], [_option_row(option, context) for option in options]))
    return parts


def _option_row(option: Any, context: click.Context) -> list[str]:
    names, meaning = option.get_help_record(context)
    # Markdown's dialects disagree about a bar inside code in a table.
    return [f"`{names.replace('|', ', ')}`", _escaped(meaning)]


def _help_paragraphs(command: click.Command) -> list[str]:
    return [_escaped(paragraph) for paragraph in inspect.cleandoc(command.help or "").split("\n\n")]


def _escaped(text: str) -> str:
    """Return plain help text with the signs escaped that Markdown would interpret."""
    text = " ".join(text.replace("\b", "").split())
    return re.sub(r"[\\*_\[\]]", r"\\\g<0>", text).replace("<", "&lt;").replace("$", "&#36;")


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, encoding="utf-8")
