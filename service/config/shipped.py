"""Find the templates that come with the product."""

from pathlib import Path
from typing import Literal


def shipped(name: Literal["config", "systemd"]) -> Path:
    """The folder inside an installed wheel, or at the top of a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "_shipped" / name
    return installed if installed.is_dir() else package.parent / name
