"""An interpretation in the operator's words."""

from dsp.petro import Interpretation
from dsp.petro.contact import Contact
from dsp.petro.intervals import Interval
from dsp.petro.movement import Change
from service.formats.depth_scale import DepthScale
from service.interpret.job import Findings

_MOST_LISTED = 3


def headline(findings: Findings, scale: DepthScale) -> str:
    """The answer in one sentence."""
    answer = findings.answer
    moved = answer.movement
    if moved.change in (Change.ROSE, Change.FELL) and moved.rise_m and moved.sigma_m:
        way = "risen" if moved.change == Change.ROSE else "fallen"
        return f"The contact has {way} {_with_sigma(abs(moved.rise_m), moved.sigma_m, scale)}."
    if moved.change == Change.WATERED_OUT:
        return "Water has reached the top of the oil that was logged."
    if entered := [*answer.zones.swept, *answer.zones.depleted]:
        thickness = scale.length(sum(part.thickness_m for part in entered))
        still = ", but the contact has not moved" if moved.change == Change.NONE else ""
        return f"Water has entered {thickness} of rock{still}."
    if answer.then:
        return "No change beyond the noise."
    if moved.now:
        return f"The contact is at {_contact(moved.now, scale)}."
    return "The survey shows no oil-water contact."


def statements(findings: Findings, scale: DepthScale) -> dict[str, str]:
    """Each part of the answer under its topic."""
    answer, lines = findings.answer, {"Result": headline(findings, scale)}
    if answer.then:
        lines["Contact then"] = _contact(answer.movement.then, scale)
    lines["Contact now"] = _contact(answer.movement.now, scale)
    if answer.then:
        lines["Swept"] = _intervals(answer, answer.zones.swept, scale)
        if answer.zones.depleted:
            lines["Partly depleted"] = _intervals(answer, answer.zones.depleted, scale)
        lines["Bypassed oil"] = _intervals(answer, answer.zones.bypassed, scale)
    judged = answer.archie or answer.movement.then or answer.movement.now or answer.zones.swept
    remaining = _intervals(answer, answer.zones.remaining, scale)
    others = {"partly depleted": answer.zones.depleted, "bypassed": answer.zones.bypassed}
    if kinds := " and ".join(kind for kind, parts in others.items() if parts):
        remaining = f"{remaining}, and" if answer.zones.remaining else "only"
        remaining += f" in the {kinds} rock"
    lines["Remaining oil"] = (
        remaining if judged else "unknown without a contact, or porosity and Rw"
    )
    if findings.shift_m is not None:
        lines["Depth shift"] = f"{findings.shift_m * scale.per_m:+.2f} {scale.unit}"
    if archie := answer.archie:
        lines["Archie"] = (
            f"Rw {archie.water_ohmm:.3g} ohm-m, a {archie.a:g}, m {archie.m:g}, n {archie.n:g}"
        )
    return lines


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
        if sw := answer.saturation_now:
            value, sigma = sw.typical(part.holds(answer.now.depth_m))
            if value is not None:
                texts[-1] += f" (Sw {value:.2f} ± {sigma:.2f})" if sigma else f" (Sw < {value:.2f})"
    more = [f"{len(parts) - len(thickest)} thinner"] if len(parts) > len(thickest) else []
    return "; ".join(texts + more) or "none"
