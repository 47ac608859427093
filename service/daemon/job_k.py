"""One K for a whole job, so that no change of settings can pass for a change of rock."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from dsp.errors import DataError
from service.config.kfactor import KFactorSettings
from service.config.measurement import MeasurementSettings
from service.errors import InputError
from service.kfactor import verdict
from service.reprocess import finish, reprocess, settings_of
from service.store import read_survey
from service.store.connection import StoreError
from service.store.ledger import LedgerReader
from service.store.rows import DamagedError
from service.store.runs import Place


@dataclass(frozen=True)
class Terms:
    """How a job's next station is to be solved."""

    settings: MeasurementSettings
    run: int
    """The one whose settings these are."""
    mixed: bool
    """Whether some stored results were computed with another K."""
    surveyed: bool
    """Whether stored results rest on the whole survey, so that a new one alone would differ."""


def terms_for(store: LedgerReader, run: int, place: Place) -> Terms:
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
    return Terms(settings, by, mixed, store.rests_on_survey(place))


def unify(path: Path, job: int, k_factor: KFactorSettings, advance: Callable[[], None]) -> str:
    """Give all of a job's results this K, and return how that went."""
    try:
        changed = reprocess(path, k_factor, job=job, advance=advance).changed
    except StoreError:
        raise
    except (DataError, InputError) as error:
        return f"job {job}: its earlier results keep another K: {error}"
    return f"job {job}: {len(changed)} results recomputed, so that all have one K"


def check_pass(path: Path, place: Place, advance: Callable[[], None] = lambda: None) -> str:
    """Check a pass against itself, and return what that found."""
    try:
        finish(path, place.job, place.pass_number, advance=advance)
        found = verdict(read_survey(path, *place).stations)
    except StoreError:
        raise
    except (DataError, InputError) as error:
        found = f"its results keep their live K: {error}"
    return f"job {place.job}, pass {place.pass_number}: {found}"
