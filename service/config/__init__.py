"""The configuration file."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from service.config.model import Config

__all__ = ["load_config"]


def load_config(path: Path | str, *, physics: bool = False) -> "Config":
    """Read and validate a config; with ``physics``, also the skin limits and the headroom."""
    from service.formats.yamlfile import load_yaml

    if physics:  # these checks import numpy, which talking to a daemon does not need
        from service.config.physics import CheckedConfig

        return load_yaml(Path(path), CheckedConfig)
    from service.config.model import Config

    return load_yaml(Path(path), Config)
