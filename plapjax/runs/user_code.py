"""The user's own functions and classes, which a config names as `file.py:name` or `package.module:name`.

Only running a config comes here. Opening or redrawing a run folder executes none of them.
"""

import hashlib
import inspect
import linecache
import re
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping
from importlib import import_module
from types import ModuleType
from typing import Any, TypeAlias

from plapjax.errors import InputError, suggest

# The content of each file, under its name in the config.
Code: TypeAlias = Mapping[str, bytes]

_REFERENCE = re.compile(r"(.+\.py|[\w.]+):([\w.]+)")
_NAMING_KEYS = ("model", "method", "mixing", "function", "boundary", "potential", "measure", "values", "source")


def is_reference(value: object) -> bool:
    return isinstance(value, str) and _REFERENCE.fullmatch(value) is not None


def files_named(settings: Mapping[str, Any]) -> Iterator[str]:
    """The Python files that a trial needs."""
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from files_named(value)
        elif key in _NAMING_KEYS and is_reference(value) and value.rpartition(":")[0].endswith(".py"):
            yield value.rpartition(":")[0]


def _module_of(name: str, content: bytes) -> ModuleType:
    """Run from memory, since a worker may have no such file. Each version runs once in a process."""
    key = f"plapjax_user_{hashlib.sha256(content).hexdigest()[:16]}"
    # Tracebacks read their lines from here.
    linecache.cache[name] = len(content), None, content.decode(errors="replace").splitlines(keepends=True), name
    if key not in sys.modules:
        module = ModuleType(key)
        module.__file__ = name
        sys.modules[key] = module  # dataclasses look their module up while they are made
        try:
            exec(compile(content, name, "exec"), vars(module))
        except BaseException:
            del sys.modules[key]
            raise
    return sys.modules[key]


def resolve(reference: str, code: Code) -> Callable[..., Any]:
    place, _, name = reference.rpartition(":")
    try:
        found: Any = _module_of(place, code[place]) if place.endswith(".py") else import_module(place)
    except (Exception, SystemExit) as error:
        shown = traceback.format_exception(error, limit=None if place.endswith(".py") else 0)
        raise InputError(f"{place} cannot be imported:\n{''.join(shown).rstrip()}") from None
    for part in name.split("."):
        if not hasattr(found, part):
            public = [each for each in dir(found) if not each.startswith("_")]
            raise InputError(f"{place} has no {name!r}. {suggest(part, public)}")
        found = getattr(found, part)
    if not callable(found):
        raise InputError(f"{reference} must be a function or a class, not {type(found).__name__}.")
    return found


def _parameters(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    try:
        found = dict(inspect.signature(function).parameters)
    except (TypeError, ValueError):  # it does not say, so it may take anything
        return {"options": inspect.Parameter("options", inspect.Parameter.VAR_KEYWORD)}
    found.pop("backend_kwargs", None)  # NetworkX adds these to every generator, and then refuses them
    return found


def takes(function: Callable[..., Any], name: str) -> bool:
    return name in _parameters(function)


def check_options(name: str, function: Callable[..., Any], options: Mapping[str, Any]) -> None:
    parameters = _parameters(function)
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    for key in options:
        if key not in parameters and not takes_any:
            hint = suggest(key, parameters) if parameters else "It takes none."
            raise InputError(f"{name} has no option {key!r}. {hint}")
    for key, each in parameters.items():
        if (
            each.default is each.empty
            and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
            and key not in options
        ):
            raise InputError(f"{name} needs the option {key!r}.")
