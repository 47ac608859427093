"""What the reader of an answer should know of its limits."""

from dsp.arrays import Bools
from dsp.petro import Archie, Interpretation
from dsp.petro.columns import Column
from dsp.petro.intervals import cell_edges, intervals

_SHORT_WATER_LEG_M = 3.0
_DISAGREE_M = 1.5
_THICK_M = 1.5


def cautions(answer: Interpretation, given: Archie, logged_shale: Bools) -> list[str]:
    """``logged_shale`` is what the shale curve alone made of each station."""
    notes = []
    edges = cell_edges(answer.now.depth_m, answer.spacing_m)

    def listed(marked: Bools) -> str:
        thick = [x for x in intervals(edges, marked) if x.thickness_m >= _THICK_M]
        return ", ".join(f"{x.top_m:.1f} to {x.bottom_m:.1f} m" for x in thick)

    several = answer.zones.bypassed or len(answer.zones.remaining) > 1 or len(answer.columns) > 1
    if not answer.rock.knows_porosity and ((hard := listed(answer.rock.tight)) or several):
        notes.append(
            "without a porosity curve, a tight bed cannot be told from one that holds oil"
            + (f"; these were taken as tight, but may be pay: {hard}" if hard else "")
        )
    if hot := listed(logged_shale & ~answer.rock.shale):
        notes.append(f"taken as radioactive pay, being too resistive for shale: {hot}")
    if answer.archie and given.water_ohmm is None:
        contact = answer.main and (answer.main.movement.then or answer.main.movement.now)
        own = contact and not contact.down_to
        source = "the water leg" if own else "the nearest wet rock, which may be shaly: check it"
        notes.append(f"Rw of {answer.archie.water_ohmm:.3g} ohm-m was taken from {source}")
    if answer.main:
        notes += _of_column(answer.main, answer.now.depth_m[-1])
    return notes


def _of_column(column: Column, last_m: float) -> list[str]:
    notes, moved = [], column.overall or column.movement
    if column.fresh:
        notes.append(
            "the flood has made wet rock more resistive, so its water is fresher than the "
            "formation's; saturations in it need --injected-rw"
        )
    if (contact := moved.then or moved.now) and contact.down_to:
        notes.append("shale or tight rock lies under the oil, so the true contact may be deeper")
    if moved.now and moved.now.depth_m > last_m - _SHORT_WATER_LEG_M:
        notes.append("the survey ends just under the contact, which may therefore lie deeper")
    if moved.then and moved.rise_m and moved.then.depth_m > last_m:
        notes.append(
            "the survey ends above the earlier contact; the rock between is taken as swept"
        )
    if moved.then and column.picked_m and abs(column.picked_m - moved.then.depth_m) > _DISAGREE_M:
        notes.append(
            f"the first log alone shows the original contact at {column.picked_m:.1f} m, but "
            f"--original-contact or the rock that was swept puts it at {moved.then.depth_m:.1f} m"
        )
    return notes
