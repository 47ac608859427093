"""The templates that come with the product, and the tools that they can describe."""

import re
from enum import StrEnum
from pathlib import Path
from typing import Literal

ARRAY_TAPS, ARRAY_PART = 6, "ad8428"


class ToolKind(StrEnum):
    """The thesis's three taps and trimmed amplifiers, or the quiet array."""

    THESIS = "thesis"
    ARRAY = "array"


def shipped(name: Literal["config", "systemd"]) -> Path:
    """The folder inside an installed wheel, or at the top of a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "_shipped" / name
    return installed if installed.is_dir() else package.parent / name


def profile_text(profile: str, tool: ToolKind) -> str:
    """A commented config."""
    text = (shipped("config") / f"{profile}.yaml").read_text(encoding="utf-8")
    if tool is ToolKind.ARRAY:
        text = text.replace("taps: 3", f"taps: {ARRAY_TAPS}")
        text = text.replace("part: ina101", f"part: {ARRAY_PART}")
        text = re.sub(r"(?m)^  gain: .*\n", "", text)  # the part's own
    return text


def profile_files(profile: str, tool: ToolKind) -> dict[str, bytes]:
    """What ``init`` writes, by name. A profile that is a folder has its own tool, and its logs."""
    if (folder := shipped("config") / profile).is_dir():
        return {path.name: path.read_bytes() for path in sorted(folder.iterdir())}
    return {"config.yaml": profile_text(profile, tool).encode()}
