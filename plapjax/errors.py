"""The error that bad input raises, and the checks that several layers share."""

import numbers
from collections.abc import Collection
from difflib import get_close_matches


class InputError(ValueError):
    """The input cannot be used. The message names the cause and, where there is one, the fix."""


class MayBePoints(InputError):
    """A table that is no graph, and looks as if each row were a point."""


class Undecided(InputError):
    """A reading of a table fits, but in two ways. Unlike other complaints, this one does not rule it out."""


def check_integer(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be an integer of at least {least}, not {value!r}.")


def check_format_version(version: object, newest: int) -> None:
    if isinstance(version, bool) or not isinstance(version, int) or version < 1:
        quotes = ", written without quotes" if isinstance(version, str) else ""
        raise InputError(f"format_version is {version!r}, but it must be a whole number such as {newest}{quotes}.")
    if version > newest:
        raise InputError(f"format_version is {version}, but this plapjax reads up to {newest}. Upgrade it.")


def suggest(word: object, choices: Collection[str]) -> str:
    """A sentence that offers the nearest valid name, or else all of them."""
    nearest = get_close_matches(str(word).lower(), list(choices), n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from {', '.join(choices)}."


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"Unknown {name} {value!r}. {suggest(value, choices)}")
