"""One K for a whole job, so that no change of settings can pass for a change of rock."""

from contextlib import suppress
from dataclasses import dataclass

from service.config.kfactor import KFactorSettings
from service.config.measurement import MeasurementSettings
from service.reprocess import settings_of
from service.store.ledger import Ledger
from service.store.rows import DamagedError
from service.store.runs import Place


@dataclass(frozen=True)
class KInForce:
    """How a job's next station is to be solved."""

    settings: MeasurementSettings
    run: int
    """The one whose settings these are."""
    mixed: bool
    """Whether some stored results were computed with another K."""
    surveyed: bool
    """Whether stored results rest on the whole survey, so that a new one alone would differ."""


def find_k_in_force(store: Ledger, run: int, place: Place) -> KInForce:
    """The newer word decides: the last ``reprocess``, or the config's last change of K."""
    acquired = {each.id: each for each in store.acquisitions() if each.place.job == place.job}
    own = settings_of(store, run, run)
    changed_at = run
    for earlier in sorted(acquired, reverse=True):
        if KFactorSettings.model_validate(acquired[earlier].settings["k_factor"]) != own.k_factor:
            break
        changed_at = earlier
    used: dict[int, MeasurementSettings] = {}
    for computing in store.computing_runs(place.job):
        with suppress(DamagedError):
            used[computing] = settings_of(store, run, computing)
    newest = max((n for n in used if n not in acquired and n > changed_at), default=None)
    settings, by = (used[newest], newest) if newest and used[newest] != own else (own, run)
    mixed = any(each.k_factor != settings.k_factor for each in used.values())
    return KInForce(settings, by, mixed, store.checked(place)[0] > 0)
