"""Running under systemd: notifications, the journal and the unit."""

from service.systemd.journal import configure_logging
from service.systemd.notify import Notifier
from service.systemd.unit import write_unit_files

__all__ = ["Notifier", "configure_logging", "write_unit_files"]
