"""The fields in which a written mesh keeps its coefficients and its regions."""

import re
from urllib.parse import quote, unquote

WEIGHTS = "mesh:weights"
NODES, CELLS, FACES = "region:", "cells:", "faces:"


def is_own(field: str) -> bool:
    return field == WEIGHTS or field.startswith((NODES, CELLS, FACES))


def field_name(prefix: str, region: str) -> str:
    """With percent escapes for the characters that some format gives a meaning."""
    return prefix + re.sub(r"[^\w.-]", lambda found: quote(found[0], safe=""), region)


def regions_in(fields: dict, prefix: str) -> dict:
    return {unquote(name.removeprefix(prefix)): values for name, values in fields.items() if name.startswith(prefix)}
