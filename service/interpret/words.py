"""An interpretation in the operator's words."""

from dsp.petro import Interpretation
from dsp.petro.averages import zone_saturation
from dsp.petro.contact import Contact
from dsp.petro.floods import Doubt
from dsp.petro.intervals import Interval
from dsp.petro.movement import Change, Movement
from dsp.petro.story import Column
from service.formats.units import DepthScale
from service.interpret.job import Findings

_MOST_LISTED = 3
_MOST_COLUMNS = 6
_DOUBTS = {
    Doubt.PAY_BELOW: "pay lies under the contact, with no seal between",
    Doubt.RESISTIVE_LEG: 'the "water leg" is far more resistive than clean rock below it',
    Doubt.BROKEN_FLOOD: "an unchanged bed in the flood may be tight rock or bypassed oil",
    Doubt.UNREAD: "too much of the flood has no sound station",
    Doubt.LEVELS_DIFFER: "the two logs also differ where no oil was",
}
_REMEDIES = {
    Doubt.PAY_BELOW: "check the shale cut-off, or interpret each sand with --top and --bottom",
    Doubt.RESISTIVE_LEG: "give a shale curve and --original-contact, or narrow --bottom",
    Doubt.BROKEN_FLOOD: "a porosity curve or a higher --porosity-cutoff may settle it",
    Doubt.UNREAD: "log that interval again",
    Doubt.LEVELS_DIFFER: "check the K factor, the reference electrode and any outer string",
}


def headline(findings: Findings, scale: DepthScale) -> str:
    """The answer in one sentence."""
    answer, main = findings.answer, findings.answer.main
    moved = answer.movement
    if main and main.doubts and moved.change != Change.NONE:
        return "No confident answer: the logs do not tell one story."
    several = main and len(answer.columns) > 1
    where = f", in column {answer.columns.index(main) + 1}" if main and several else ""
    if moved.change in (Change.ROSE, Change.FELL) and main and not main.confident:
        return f"The contact has {_move(moved, scale)}{where}, which is poorly fixed."
    if moved.change in (Change.ROSE, Change.FELL) or (moved.least_rise_m and moved.now):
        return f"The contact has {_move(moved, scale)}{where}."
    if moved.change == Change.WATERED_OUT:
        return f"Water has reached the top of the oil that was logged{where}."
    if entered := [*answer.zones.swept, *answer.zones.depleted]:
        thickness = scale.length(sum(part.thickness_m for part in entered))
        still = ", but the contact has not moved" if moved.change == Change.NONE else ""
        return f"Water has entered {thickness} of rock{still}."
    if answer.then and moved.then and not moved.now:
        return "No change where the survey was read, but it misses the contact."
    if answer.then:
        return "No change beyond the noise."
    if moved.now and moved.now.down_to:
        return f"Oil goes down to {_contact(moved.now, scale)}{where}, with no water leg."
    if moved.now:
        return f"The contact is at {_contact(moved.now, scale)}{where}."
    return "The survey shows no oil-water contact."


def statements(findings: Findings, scale: DepthScale) -> dict[str, str]:
    """Each part of the answer under its topic."""
    answer, lines = findings.answer, {"Result": headline(findings, scale)}
    doubts = answer.main.doubts if answer.main else ()
    if doubts:
        lines["Doubt"] = "; ".join(_DOUBTS[doubt] for doubt in doubts)
        lines["To settle it"] = _REMEDIES[doubts[0]]
    if not doubts or answer.movement.then:
        if answer.then or answer.movement.then:
            lines["Contact then"] = _contact(answer.movement.then, scale)
        lines["Contact now"] = _contact(answer.movement.now, scale)
    if len(answer.columns) > 1 or doubts:
        lines |= _columns(answer, scale)
    if answer.then:
        lines["Swept"] = _intervals(answer, answer.zones.swept, scale)
        if answer.zones.depleted:
            lines["Partly depleted"] = _intervals(answer, answer.zones.depleted, scale)
        lines["Bypassed oil"] = _intervals(answer, answer.zones.bypassed, scale)
    lines["Remaining oil"] = _remaining(answer, scale)
    if findings.shift_m is not None:
        lines["Depth shift"] = f"{findings.shift_m * scale.per_m:+.2f} {scale.unit}"
    if archie := answer.archie:
        lines["Archie"] = (
            f"Rw {archie.water_ohmm:.3g} ohm-m, a {archie.a:g}, m {archie.m:g}, n {archie.n:g}"
        )
    return lines


def _move(moved: Movement, scale: DepthScale) -> str:
    if moved.rise_m is None or moved.sigma_m is None:
        least_m = moved.least_rise_m
        return f"risen at least {scale.length(least_m)}" if least_m else "fallen"
    way = "risen" if moved.rise_m > 0 else "fallen"
    deeper = moved.then if moved.rise_m > 0 else moved.now
    more = " or more" if deeper and deeper.down_to else ""
    return f"{way} {_with_sigma(abs(moved.rise_m), moved.sigma_m, scale)}{more}"


def _columns(answer: Interpretation, scale: DepthScale) -> dict[str, str]:
    """The main one, those that moved and the thickest, from the top down."""

    def rank(number: int) -> tuple[bool, bool, float]:
        column = answer.columns[number]
        moved = bool(column.movement.rise_m or column.movement.least_rise_m)
        return column is answer.main, moved, column.bottom_m - column.top_m

    shown = sorted(sorted(range(len(answer.columns)), key=rank)[-_MOST_COLUMNS:])
    lines = {f"Column {n + 1}": _column(answer.columns[n], scale) for n in shown}
    if hidden := len(answer.columns) - len(shown):
        lines["Other columns"] = f"{hidden} thinner, which --json lists"
    return lines


def _column(column: Column, scale: DepthScale) -> str:
    moved, span = column.movement, scale.span(column.top_m, column.bottom_m)
    contact = moved.now or moved.then
    if moved.change == Change.WATERED_OUT:
        story = "watered out"
    elif moved.change in (Change.ROSE, Change.FELL) or moved.least_rise_m:
        story = f"contact {_move(moved, scale)}"
        story += f", to {scale.length(moved.now.depth_m)}" if moved.now else ""
    elif contact is None:
        story = "the log ends above its contact"
    else:
        story = "no water leg" if contact.down_to else f"contact at {_contact(contact, scale)}"
        story += ", unmoved" if moved.change == Change.NONE else ""
    return f"{span}: {story}" + (
        f" (in doubt: {', '.join(column.doubts)})" if column.doubts else ""
    )


def _remaining(answer: Interpretation, scale: DepthScale) -> str:
    if not (answer.archie or answer.columns or answer.zones.swept):
        return "unknown without a contact, or porosity and Rw"
    remaining = _intervals(answer, answer.zones.remaining, scale)
    others = {"partly depleted": answer.zones.depleted, "bypassed": answer.zones.bypassed}
    if kinds := " and ".join(kind for kind, parts in others.items() if parts):
        return f"{remaining + ', and' if answer.zones.remaining else 'only'} in the {kinds} rock"
    return remaining


def _with_sigma(metres: float, sigma_m: float, scale: DepthScale) -> str:
    return f"{metres * scale.per_m:.1f} ± {scale.length(max(sigma_m, 0.1 / scale.per_m))}"


def _contact(contact: Contact | None, scale: DepthScale) -> str:
    return _with_sigma(contact.depth_m, contact.sigma_m, scale) if contact else "none in the log"


def _intervals(answer: Interpretation, parts: list[Interval], scale: DepthScale) -> str:
    """The thickest few, from the top down."""
    thickest = sorted(parts, key=lambda part: -part.thickness_m)[:_MOST_LISTED]
    texts = []
    for part in sorted(thickest, key=lambda part: part.top_m):
        texts.append(scale.span(part.top_m, part.bottom_m))
        value, sigma = zone_saturation(answer, answer.now, part.holds(answer.now.depth_m))
        if value is not None:
            texts[-1] += f" (Sw {value:.2f} ± {sigma:.2f})" if sigma else f" (Sw < {value:.2f})"
    more = [f"{len(parts) - len(thickest)} thinner"] if len(parts) > len(thickest) else []
    return "; ".join(texts + more) or "none"
