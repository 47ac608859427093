"""How far a contact has moved between two logs."""

import math
from dataclasses import dataclass, replace
from enum import StrEnum

from dsp.petro.contact import Contact


class Change(StrEnum):
    """What became of the contact."""

    ROSE = "rose"
    FELL = "fell"
    NONE = "none"
    WATERED_OUT = "watered_out"  # up to the top of the column, or of the survey
    UNKNOWN = "unknown"


@dataclass(frozen=True)
class Movement:
    """The contact then and now. A rise within the noise is given as 0."""

    change: Change
    then: Contact | None
    now: Contact | None
    rise_m: float | None = None
    sigma_m: float | None = None
    least_rise_m: float | None = None
    """The height of the flood that was seen, where one of its ends was not."""

    def reversed(self) -> "Movement":
        """A rise that was found with the logs exchanged, as the fall that it is."""
        if self.change == Change.NONE:
            return replace(self, then=self.now, now=self.then)
        if self.rise_m is None:
            return Movement(Change.FELL, self.now, self.then)
        return Movement(Change.FELL, self.now, self.then, -self.rise_m, self.sigma_m)


def between(then: Contact, now: Contact, depth_sigma_m: float) -> Movement:
    """The move from one contact to another, if it stands out from their sigmas."""
    rise_m = then.depth_m - now.depth_m
    sigma_m = math.hypot(then.sigma_m, now.sigma_m, depth_sigma_m)
    if abs(rise_m) > 2 * min(sigma_m, 1.0):
        return Movement(Change.ROSE if rise_m > 0 else Change.FELL, then, now, rise_m, sigma_m)
    return unmoved(then, now, depth_sigma_m)


def unmoved(then: Contact, now: Contact, depth_sigma_m: float) -> Movement:
    """Two picks that differ, with no change in the rock between, are that uncertain."""
    doubt_m = abs(then.depth_m - now.depth_m) / 2
    sigma_m = max(math.hypot(then.sigma_m, now.sigma_m, depth_sigma_m), doubt_m)
    return Movement(
        Change.NONE, then, replace(now, sigma_m=max(now.sigma_m, doubt_m)), 0.0, sigma_m
    )
