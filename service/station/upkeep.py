"""What vouches for the instrument itself: its zero tests, calibrations and self-tests."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class StoredZeroTest:
    """A zero test, without its words."""

    number: int
    run: int
    setup: str
    started_unix_s: float
    """Or, if an older release made it, when its run began."""


@dataclass(frozen=True, kw_only=True)
class StoredCalibration:
    """A calibration as the store keeps it. A result names the one that it had by its number."""

    number: int
    made_unix_s: float
    serial: str
    """Of the tool."""
    values: Mapping[str, Any]


@dataclass(frozen=True, kw_only=True)
class StoredSelfTest:
    """A self-test that gave verdicts."""

    number: int
    made_unix_s: float
    job: int
    """That was in hand."""
    verdicts: tuple[Mapping[str, Any], ...]
    """Each has ``check``, ``passed``, ``part``, ``measured``, ``unit``, ``least`` and ``most``."""

    @property
    def passed(self) -> bool:
        """Whether every check did."""
        return all(verdict["passed"] for verdict in self.verdicts)
