"""Read a config, apply overrides, check it, and list its trials."""

import itertools
import json
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from plapjax.data.read import naming
from plapjax.data.source import Source
from plapjax.errors import InputError, check_format_version, suggest
from plapjax.runs.datasets import MESH_MODELS, MODELS
from plapjax.runs.schema import (
    CONFIG_VERSION,
    DATA_SECTIONS,
    ClusterSection,
    Config,
    EigenpairSection,
    EigenpairsSection,
    GroupsSection,
    Outputs,
    ProblemSection,
    SolverSection,
)

_SECTIONS: dict[str, Any] = {
    "solvers": SolverSection,
    "cluster": ClusterSection,
    "groups": GroupsSection,
    "eigenpair": EigenpairSection,
    "eigenpairs": EigenpairsSection,
    "problem": ProblemSection,
    "outputs": Outputs,
}


def _override(tree: Any, keys: list[str], value: Any, text: str) -> None:
    """Set a value. In a list of tables, a number picks one table, and a key reaches all."""
    key = keys[0]
    rest = keys[1:]
    if isinstance(tree, dict) and key == "0" and rest:
        return _override(tree, rest, value, text)
    if isinstance(tree, list) and not key.isdigit():
        for table in tree:
            _override(table, keys, value, text)
        return None
    if not isinstance(tree, dict | list) or (isinstance(tree, list) and int(key) >= len(tree)):
        raise InputError(f"--set {text}: the config has no place {key!r} there.")
    place: Any = int(key) if isinstance(tree, list) else key
    if rest:
        return _override(tree[place] if isinstance(tree, list) else tree.setdefault(key, {}), rest, value, text)
    tree[place] = value
    return None


def _apply(raw: dict[str, Any], text: str) -> None:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set takes key=value, not {text!r}.")
    try:
        parsed = tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        parsed = value.strip()  # a bare word
    _override(raw, key.strip().replace("[", ".").replace("]", "").split("."), parsed, text)


def _complaint(error: Any, raw: dict[str, Any]) -> str:
    parts = list(error["loc"])
    kind = error["type"]
    section: Any = _SECTIONS.get(parts[0], Config) if len(parts) > 1 else Config
    if parts[:1] == ["data"] and len(parts) > 2:
        section = DATA_SECTIONS[parts.pop(2)]
    place = ""
    node: Any = raw
    for part in parts:  # leave out the levels that validation added, which the user never wrote
        if isinstance(part, int) and isinstance(node, list):
            place = f"{place}[{part}]"
            node = node[part] if part < len(node) else None
        elif isinstance(part, str) and isinstance(node, dict):
            place = f"{place}.{part}".lstrip(".")
            node = node.get(part)
    if kind == "extra_forbidden":
        return f"{place} is not a known key. {suggest(parts[-1], section.model_fields)}"
    if kind == "missing":
        return f"{place} is required."
    if kind == "union_tag_invalid":
        return (
            f"{place}.model {error['ctx']['tag']!r} is unknown. {suggest(error['ctx']['tag'], [*MODELS, *MESH_MODELS])}"
        )
    if kind == "union_tag_not_found":
        keys = ("model", "file", "points", "mesh")
        near = [
            f" {key!r} is not a known key. {hint}"
            for key in (node if isinstance(node, dict) else ())
            if "Did" in (hint := suggest(key, keys))
        ]
        return f"{place} needs one of the keys model, file and points, or mesh.{''.join(near[:1])}"
    message = error["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    given = "" if isinstance(error["input"], dict) else f" is {error['input']!r}"
    return f"{place or 'the config'}{given}: {message}{'' if message.endswith('?') else '.'}"


def load_config(path: Path, overrides: Sequence[str] = ()) -> dict[str, Any]:
    """The checked config with its defaults filled in, and each value that can be swept as a list."""
    with naming(path):
        source = Source(path)
        source.encoding = json.detect_encoding(source.data)  # a config cannot name its own, and stored ones must open
        try:
            raw = tomllib.loads(source.utf8("Save it as UTF-8, as TOML requires.").decode())
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"this is not valid TOML: {error}.") from None
        for text in overrides:
            _apply(raw, text)
        check_format_version(raw.get("format_version", CONFIG_VERSION), CONFIG_VERSION)
        try:
            return Config.model_validate(raw).model_dump(exclude_none=True)
        except ValidationError as invalid:
            errors = sorted(invalid.errors(), key=lambda error: error["type"] != "extra_forbidden")
            raise InputError(" ".join(dict.fromkeys(_complaint(error, raw) for error in errors))) from None


def _choices(value: Any) -> list[Any]:
    """A table of options is swept like the section that holds it."""
    if isinstance(value, dict):
        return list(_combinations([value]))
    return value if isinstance(value, list) else [value]


def _combinations(sections: list[dict[str, Any]]) -> Iterator[dict[str, Any]]:
    for section in sections:
        choices = [_choices(value) for value in section.values()]
        yield from (dict(zip(section, chosen, strict=True)) for chosen in itertools.product(*choices))


def list_trials(config: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """Every combination of the swept values. An empty solver means the default; an empty cluster, an eigenpair."""
    sections = {"data": config["data"], "solver": config.get("solvers", [{}]), "cluster": [config.get("cluster", {})]}
    # A trial's id is a hash of its keys, so those of earlier releases must not gain one.
    sections |= {name: [config[name]] for name in ("eigenpair", "eigenpairs", "groups", "problem") if name in config}
    axes = {name: list(_combinations(tables)) for name, tables in sections.items()}
    axes |= {name: config[name] for name in ("normalized", "p") if "p" in config}
    return _combinations([axes | {"seed": config["seeds"]}])
