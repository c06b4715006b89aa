"""The public interface as plain data.

Run as a script, it prints that of the installed release. A release's copy in `stored/` keeps what its manual shows.
"""

import dataclasses
import inspect
import json

import plapjax as pl
from plapjax.cli.arguments import parser


def parameters(function):
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:
        return []

    def default(value):
        plain = isinstance(value, int | float | str | tuple | None)
        return "required" if value is inspect.Parameter.empty else repr(value) if plain else "object"

    return [[each.name, each.kind.name, default(each.default)] for each in found if not each.name.startswith("_")]


def public():
    """From each dotted name to its object, without what a class inherits from other packages."""
    names = {name: getattr(pl, name) for name in pl.__all__ if name not in ("plots", "problem")}
    names |= {
        f"{part}.{name}": getattr(getattr(pl, part), name)
        for part in ("plots", "problem")
        for name in getattr(pl, part).__all__
    }
    for owner, kind in list(names.items()):
        for base in kind.__mro__ if inspect.isclass(kind) else ():
            if base.__module__.startswith("plapjax"):
                fields = [field.name for field in dataclasses.fields(base)] if dataclasses.is_dataclass(base) else []
                members = [name for name in (*vars(base), *fields) if not name.startswith(("_", "set_"))]
                names |= {
                    f"{owner}.{name}": inspect.getattr_static(kind, name, None) and getattr(kind, name)
                    for name in members
                }
    return names


def flags():
    (commands,) = (action.choices for action in parser()._actions if action.dest == "command")
    return {
        f"{command} {flag}": [repr(action.default), action.required, action.nargs]
        for command, each in commands.items()
        for action in each._actions
        for flag in action.option_strings or [action.dest]
    }


def surface():
    names = {name: parameters(each) if callable(each) else [] for name, each in public().items()}
    return {"names": names, "flags": flags(), "statuses": {status.name: int(status) for status in pl.Status}}


if __name__ == "__main__":
    parts = (
        f' "{key}": {{\n' + ",\n".join(f"  {json.dumps(a)}: {json.dumps(b)}" for a, b in sorted(part.items())) + "\n }"
        for key, part in surface().items()
    )
    print("{\n" + ",\n".join(parts) + "\n}")
