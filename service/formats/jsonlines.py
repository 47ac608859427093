"""Results as strict JSON, in which a missing value is ``null`` and never ``NaN``."""

import json
import math
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any


def to_plain(value: Any) -> Any:
    """``value`` in JSON's own types."""
    if hasattr(value, "tolist"):  # numpy, without importing it
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {str(key): to_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    return str(value) if isinstance(value, PurePath) else value


def to_json(value: Any) -> str:
    """One line of JSON."""
    return json.dumps(to_plain(value), allow_nan=False)


def printable(text: str) -> str:
    """Text that cannot send control sequences to a terminal or a journal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
