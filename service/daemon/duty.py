"""The duty limit. The rest that a drive will be owed is in the store before the drive begins."""

import json

from service.config.model import Config
from service.store.writer import boot_id

SELF_TEST_S = 30.0  # the most that it drives for


class Duty:
    """When the current may next go on. Times are by the board's clock."""

    def __init__(self, config: Config, note: str | None, now_s: float) -> None:
        """``note`` is the last that was stored, or ``None`` if it cannot be trusted."""
        self._max_duty = config.safety.max_duty
        self._clock = boot_id() if config.real_time else None  # a virtual one starts afresh
        self._longest_s = config.safety.max_on_s
        self.rested_s = now_s + self._owed_s(note, now_s)

    def before(self, longest_drive_s: float, now_s: float) -> str:
        """The note for a drive that begins now, should it never be heard of again."""
        drive_s = min(longest_drive_s, self._longest_s)
        return self._note(self._rest_after_s(drive_s), now_s, drive_s)

    def charge(self, started_s: float, drive_s: float) -> None:
        """For a drive that has ended."""
        self.rested_s = max(self.rested_s, started_s + drive_s / self._max_duty)

    def note(self, now_s: float) -> str:
        """The note with the current off. It is empty if no rest is owed."""
        return self._note(self.rested_s - now_s, now_s, 0.0) if self.rested_s > now_s else ""

    def room_s(self, from_s: float, until_s: float) -> float:
        """The longest drive that begins at one time, and has been rested by the other."""
        return (until_s - from_s) * self._max_duty

    def _rest_after_s(self, drive_s: float) -> float:
        return drive_s * (1 / self._max_duty - 1)

    def _note(self, rest_s: float, now_s: float, drive_s: float) -> str:
        return json.dumps(
            {"rest_s": rest_s, "drive_s": drive_s, "at_s": now_s, "clock": self._clock}
        )

    def _owed_s(self, note: str | None, now_s: float) -> float:
        if note is None:
            return self._rest_after_s(self._longest_s)
        if not note:
            return 0.0
        owed = json.loads(note)
        rest_s: float = owed["rest_s"]
        if not self._clock or owed["clock"] != self._clock:  # nothing says how long it has been off
            return rest_s
        elapsed_s: float = now_s - owed["at_s"]
        if owed["drive_s"]:  # a crash may have left the current on until now
            return rest_s * min(elapsed_s / float(owed["drive_s"]), 1.0)
        return max(rest_s - elapsed_s, 0.0)
