"""What the reader of an answer should know of its limits."""

from dsp.petro import Archie, Interpretation
from dsp.petro.story import Column

_SHORT_WATER_LEG_M = 3.0
_DISAGREE_M = 1.5


def cautions(answer: Interpretation, given: Archie, unmatched_m: float | None) -> list[str]:
    """``unmatched_m`` is the largest shift that was sought, if none was found."""
    notes = []
    if unmatched_m is not None:
        notes.append(
            "depths were not matched: no bed outside the oil column fixes a shift within "
            f"{unmatched_m:g} m, so a depth error would pass for a move of the contact"
        )
    several = answer.zones.bypassed or len(answer.zones.remaining) > 1 or len(answer.columns) > 1
    if several and not answer.rock.knows_porosity:
        notes.append("without a porosity curve, a tight bed cannot be told from one that holds oil")
    if answer.archie and given.water_ohmm is None:
        contact = answer.main and (answer.main.movement.then or answer.main.movement.now)
        own = contact and not contact.down_to
        source = "the water leg" if own else "the nearest wet rock, which may be shaly: check it"
        notes.append(f"Rw of {answer.archie.water_ohmm:.3g} ohm-m was taken from {source}")
    if answer.main:
        notes += _of_column(answer.main, answer.now.depth_m[-1])
    return notes


def _of_column(column: Column, last_m: float) -> list[str]:
    notes, moved = [], column.movement
    if (contact := moved.then or moved.now) and contact.down_to:
        notes.append("shale or tight rock lies under the contact: it is only oil-down-to")
    if moved.now and moved.now.depth_m > last_m - _SHORT_WATER_LEG_M:
        notes.append("the survey ends just under the contact, which may therefore lie deeper")
    if moved.then and moved.rise_m and moved.then.depth_m > last_m:
        notes.append(
            "the survey ends above the earlier contact; the rock between is taken as swept"
        )
    if moved.then and column.picked_m and abs(column.picked_m - moved.then.depth_m) > _DISAGREE_M:
        notes.append(
            f"the original contact was given as {moved.then.depth_m:.1f} m, but the earlier log "
            f"shows it at {column.picked_m:.1f} m"
        )
    return notes
