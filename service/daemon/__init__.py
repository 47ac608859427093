"""The supervisor process: it takes commands, fits, stores, and watches over acquisition."""

from service.daemon.startup import run_daemon

__all__ = ["run_daemon"]
