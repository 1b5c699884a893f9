"""Write the entries of the reference as plain Markdown, from the docstrings and from the commands' help."""

import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import griffe
import typer

from storagegym.baselines.catalog import controllers as controllers_of
from storagegym.cli import app
from storagegym.tasks.registry import env_ids, registration

WIDTH = 100


@cache
def package() -> Any:
    """Python keeps no docstring of a constant, so this reads the source."""
    return griffe.load("storagegym", search_paths=[Path(__file__).parents[1]])


def signature(name: str, item: Any) -> str:
    """Write a call with its types and defaults, or the definition of a constant."""
    if item.is_attribute:
        return f"{name} = {item.value}" if item.value is not None else name
    parts, kinds = [], griffe.ParameterKind
    for one in (one for one in item.parameters if one.name not in ("self", "cls")):
        stars = {kinds.var_positional: "*", kinds.var_keyword: "**"}.get(one.kind, "")
        if one.kind is kinds.keyword_only and not any(part.startswith("*") for part in parts):
            parts.append("*")
        default = "" if one.default is None or stars else f" = {one.default}"
        parts.append(f"{stars}{one.name}{f': {one.annotation}' if one.annotation else ''}{default}")
    returns = f" -> {item.returns}" if item.is_function and item.returns else ""
    if len(line := f"{name}({', '.join(parts)}){returns}") <= WIDTH:
        return line
    return f"{name}(\n" + "".join(f"    {part},\n" for part in parts) + f"){returns}"


def described(docstring: str) -> Iterator[str]:
    """Turn a docstring with Google's sections into blocks of Markdown."""
    introduction, *sections = re.split(r"^(Args|Attributes|Returns|Example):\n", docstring, flags=re.M)
    yield introduction.strip()
    for title, indented in zip(sections[::2], sections[1::2], strict=True):
        body = re.sub(r"^    ", "", indented, flags=re.M).strip()
        if title == "Example":
            words, prompt, code = body.partition(">>>")
            yield from filter(None, (words.strip(), f"```pycon\n{prompt}{code}\n```"))
        elif title == "Returns":
            yield f"**Returns:** {' '.join(body.split())}"
        else:
            yield f"**{'Arguments' if title == 'Args' else title}:**"
            yield re.sub(r"^([*\w]+):", r"- `\1`:", re.sub(r"\n +", " ", body), flags=re.M)


def entry(path: str, *members: str, title: str | None = None) -> str:
    """Describe an object with these members, or by default with all its public ones that have a docstring."""
    item, name = package()[path.removeprefix("storagegym.")], path.rpartition(".")[2]
    blocks = [f"### {title or f'`{name}`'}"]
    if not item.is_class or item.parameters:
        blocks.append(f"```text\n{signature(path if item.is_alias or title is None else name, item)}\n```")
    blocks += described(item.docstring.value)
    defined = item.final_target if item.is_alias else item
    for own, member in defined.members.items() if item.is_class else ():
        if (own in members if members else own[0] != "_") and member.docstring and not member.is_alias:
            blocks.append(f"#### `{name}.{own}`")
            blocks += [f"```text\n{signature(own, member)}\n```"] if member.is_function else []
            blocks += described(member.docstring.value)
    return "\n" + "\n\n".join(blocks) + "\n\n"


def controllers(system: str | None = None) -> str:
    """Describe a system's own controllers, or else those that every system has."""
    known = controllers_of(registration(system or next(iter(env_ids()))))
    paths = {name: f"{kind.__module__}.{kind.__name__}" for name, kind in known.items()}
    own = {name: path for name, path in paths.items() if ("systems" in path) == bool(system)}
    return "".join(entry(path, "none", title=f"`{name}`, or `{path}`") for name, path in own.items())


def command(name: str) -> str:
    """List a command's arguments and options."""
    found = typer.main.get_command(app).commands[name]
    lines = [found.help, "", "| Argument or option | Meaning |", "|---|---|"]
    for one in found.params:
        flags = "`, `".join([*one.opts, *one.secondary_opts])
        words = f"{flags} {one.metavar or ''}".strip() if flags.startswith("-") else one.metavar or flags
        lines.append(f"| `{words.replace('|', ', ')}` | {one.help} |")
    return "\n" + "\n".join(lines) + "\n\n"
