"""An interpretation in the operator's words."""

from dsp.petro import Interpretation
from dsp.petro.columns import CONFIDENT_SIGMA_M, Change, Column, Contact, Doubt, Movement
from dsp.petro.intervals import Interval
from dsp.petro.zones import Typical
from service.formats.units import DepthScale
from service.interpret.job import Findings

LISTS = ("Swept", "Partly depleted", "Bypassed oil", "Remaining oil")
"""The topics that only list zones."""

_MOST_LISTED = 3
_MOST_COLUMNS = 6
_DOUBTS = {  # what it means, and how to settle it
    Doubt.PAY_BELOW: (
        "pay lies under the contact, with no seal between",
        "check the shale cut-off, or interpret each sand with --top and --bottom",
    ),
    Doubt.RESISTIVE_LEG: (
        'the "water leg" is far more resistive than clean rock below it',
        "give a shale curve and --original-contact, or narrow --bottom",
    ),
    Doubt.BROKEN_FLOOD: (
        "an unchanged bed in the flood may be tight rock or bypassed oil",
        "a porosity curve or a higher --porosity-cutoff may settle it",
    ),
    Doubt.UNREAD: (
        "too much of the rock has no sound station",
        "see the notes for the flags that bar them, and log that interval again",
    ),
    Doubt.LEVELS_DIFFER: (
        "the two logs also differ where no oil was",
        "check the K factor, the reference electrode and any outer string",
    ),
    Doubt.FRESHER_WATER: (
        "water fresher than the formation's may have come in, and it reads like oil",
        "give --injected-rw, or check with a log that does not depend on salinity",
    ),
}


def headline(findings: Findings, scale: DepthScale) -> str:
    """The answer in one sentence."""
    answer, main = findings.answer, findings.answer.main
    moved = answer.movement
    if answer.mostly_unread and answer.then:
        return "Unknown: most of the survey's stations are barred by their flags."
    if answer.doubts and moved.change != Change.NONE:
        return f"No confident answer: {_DOUBTS[answer.doubts[0]][0]}."
    several = main and len(answer.columns) > 1
    where = f", in column {answer.columns.index(main) + 1}" if main and several else ""
    where += " since the last survey" * (len(answer.entered) > 1)
    if moved.change in (Change.ROSE, Change.FELL) and main and not main.confident:
        return f"The contact has {_move(moved, scale)}{where}, which is poorly fixed."
    if moved.change in (Change.ROSE, Change.FELL) or (moved.least_rise_m and moved.now):
        return f"The contact has {_move(moved, scale)}{where}."
    if moved.change == Change.WATERED_OUT:
        return f"Water has reached the top of the oil that was logged{where}."
    if answer.entered and (entered := answer.entered[-1]):
        thickness = scale.length(sum(part.thickness_m for part in entered))
        still = ", but the contact has not moved" if moved.change == Change.NONE else ""
        return f"Water has entered {thickness} of rock{still}."
    if answer.then:
        since = " since the last survey" if len(answer.entered) > 1 else ""
        hidden = ", but a small rise could be hidden" if main and not main.confident else ""
        return f"No change beyond the noise{since}{hidden}."
    if moved.now and moved.now.down_to:
        return f"Oil goes down to {_contact(moved.now, scale)}{where}, with no water leg."
    if moved.now:
        return f"The contact is at {_contact(moved.now, scale)}{where}."
    return "The survey shows no oil-water contact."


def statements(findings: Findings, scale: DepthScale) -> dict[str, str]:
    """Each part of the answer under its topic."""
    answer, lines = findings.answer, {"Result": headline(findings, scale)}
    doubts = answer.doubts
    if doubts:
        lines["Doubt"] = "; ".join(_DOUBTS[doubt][0] for doubt in doubts)
        lines["To settle it"] = _DOUBTS[doubts[0]][1]
    elif answer.main and not answer.main.confident:
        lines["Not confident"], lines["To settle it"] = _vagueness(answer, answer.main, scale)
    if not doubts or answer.movement.then:
        if answer.then or answer.movement.then:
            lines["Contact then"] = _contact(answer.movement.then, scale)
        lines["Contact now"] = _contact(answer.movement.now, scale)
    if answer.main and len(answer.main.history) > 1:
        for number, moved in enumerate(answer.main.history):
            logs = " to ".join(findings.logs[number : number + 2])
            lines[f"Period {number + 1}"] = f"{logs}: {_story(moved, scale)}"
    if len(answer.columns) > 1 or doubts:
        lines |= _columns(answer, scale)
    if answer.then:
        lines["Swept"] = _intervals(answer, answer.zones.swept, scale)
        if answer.zones.depleted:
            lines["Partly depleted"] = _intervals(answer, answer.zones.depleted, scale)
        lines["Bypassed oil"] = _intervals(answer, answer.zones.bypassed, scale)
    lines["Remaining oil"] = _remaining(answer, scale)
    if findings.completion.perforations is not None:
        best = findings.completion.unperforated(answer)
        spans = [scale.span(part.top_m, part.bottom_m) for part in best]
        lines["Not yet perforated"] = "bypassed oil, best first: " + ("; ".join(spans) or "none")
    if findings.shift_m is not None:
        lines["Depth shift"] = f"{findings.shift_m * scale.per_m:+.2f} {scale.unit}"
    if archie := answer.archie:
        lines["Archie"] = (
            f"Rw {archie.water_ohmm:.3g} ohm-m, a {archie.a:g}, m {archie.m:g}, n {archie.n:g}"
        )
    return lines


def _vagueness(answer: Interpretation, column: Column, scale: DepthScale) -> tuple[str, str]:
    """Why a move that is in no doubt has a large sigma, and how to lessen it."""
    moved = column.movement
    sigma, most = (
        f"{x * scale.per_m:.2f} {scale.unit}" for x in (moved.sigma_m or 0, CONFIDENT_SIGMA_M)
    )
    then_m, now_m = (x.sigma_m if x else 0.0 for x in (moved.then, moved.now))
    still = moved.change == Change.NONE
    if answer.tolerance.depth_m > max(then_m, now_m):
        cause, cure = "the two logs' depths are poorly matched", "match them, or give --shift"
    elif then_m >= now_m and (not still or 2 * then_m > (moved.sigma_m or 0)):
        cause = "the earlier contact is indistinct, as in a long transition zone or shaly rock"
        cure = "give --original-contact, or shale and porosity curves if there are none"
    elif still:
        cause = "the rock over the contact would read much the same if it were swept"
        cure = "log again later, against this survey"
    else:
        cause = "the front is indistinct, as in a shale or a long transition zone"
        cure = "add stations around the front, or log again when it has moved on"
    return f"the rise's sigma of {sigma} is over {most}, because {cause}", cure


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
    doubt = " (in doubt)" if column.doubts else "" if column.confident else " (poorly fixed)"
    return f"{scale.span(column.top_m, column.bottom_m)}: {_story(column.movement, scale)}{doubt}"


def _story(moved: Movement, scale: DepthScale) -> str:
    contact = moved.now or moved.then
    if moved.change == Change.WATERED_OUT:
        return "watered out"
    if moved.change in (Change.ROSE, Change.FELL):
        return f"contact {_move(moved, scale)}" + (
            f", to {scale.length(moved.now.depth_m)}" if moved.now else ""
        )
    if contact is None:
        return "the logs do not show its contact"
    story = "no water leg" if contact.down_to else f"contact at {_contact(contact, scale)}"
    return story + (", unmoved" if moved.change == Change.NONE else "")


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
        value, sigma = answer.book(part).sw_now
        if value is not None:
            texts[-1] += f" (Sw {value:.2f} ± {sigma:.2f})" if sigma else f" (Sw < {value:.2f})"
    more = [f"{len(parts) - len(thickest)} thinner"] if len(parts) > len(thickest) else []
    return "; ".join(texts + more) or "none"


def surveyed(answer: Interpretation, part: Interval) -> list[Interval]:
    """The stretch of ``part`` that the survey covers, if any."""
    top_m, bottom_m = answer.now.depth_m[[0, -1]].tolist()
    inside = Interval(max(part.top_m, top_m), min(part.bottom_m, bottom_m))
    return [inside] if inside.thickness_m > 0 else []


def booked_rows(findings: Findings, scale: DepthScale) -> list[dict[str, str]]:
    """The operator's table: every zone, then the formations, perforations and candidates."""
    answer, completion, unit = findings.answer, findings.completion, scale.unit
    named = [(kind.capitalize(), x) for kind, parts in vars(answer.zones).items() for x in parts]
    named.sort(key=lambda pair: pair[1].top_m)
    named += completion.formations or []
    named += [("Perforated", shot) for shot in completion.perforations or ()]
    if completion.perforations is not None:
        named += [(f"Candidate {n}", x) for n, x in enumerate(completion.unperforated(answer), 1)]

    def figure(typical: Typical, factor: float = 1.0, digits: int = 2, bound: str = "<") -> str:
        value, sigma = typical
        if value is None:
            return ""
        if sigma is None:
            return f"{bound} {value * factor:.{digits}f}"
        return f"{value * factor:.{digits}f} ± {max(sigma * factor, 0.1**digits):.{digits}f}"

    rows = []
    for name, whole in named:
        for part in surveyed(answer, whole):
            booked = answer.book(part)
            rows.append(
                {
                    "Zone": name,
                    f"Depth ({unit})": scale.span(part.top_m, part.bottom_m).removesuffix(
                        f" {unit}"
                    ),
                    "Gross": f"{part.thickness_m * scale.per_m:.1f}",
                    "Net": figure(booked.net_m, scale.per_m, 1),
                    "Porosity": figure(booked.porosity),
                    "Sw first": figure(booked.sw_then),
                    "Sw now": figure(booked.sw_now),
                    f"HC first ({unit})": figure(booked.hydrocarbon_then_m, scale.per_m, bound=">"),
                    f"HC now ({unit})": figure(booked.hydrocarbon_now_m, scale.per_m, bound=">"),
                }
            )
    filled = {key for row in rows for key, text in row.items() if text}
    return [{key: text for key, text in row.items() if key in filled} for row in rows]
