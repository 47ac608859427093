"""Start and stop every link."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from service.commands import Commands
from service.config.control import ControlSettings


@contextmanager
def serving(settings: ControlSettings, commands: Commands, store_path: Path) -> Iterator[None]:
    """Serve ``commands`` on every configured link, from background threads."""
    yield
