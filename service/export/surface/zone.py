"""The time zone of a surface record, from the user or from wherever the file states it."""

from collections.abc import Iterator, Sequence
from datetime import UTC, tzinfo

from service.errors import InputError
from service.formats.columns import Header
from service.formats.times import find_zone, read_stamp

_FORMS = "as +01:00 or Europe/Oslo"


def typed_zone(text: str | None) -> tzinfo | None:
    """The value of ``--zone``."""
    return None if text is None else _zone_in(text, True, "--zone:", f"write it {_FORMS}")


def stated_zone(header: Header, labels: Sequence[str]) -> tuple[tzinfo, str]:
    """The zone of the time columns that have these labels, and a note on how it is known."""
    for text, needed in _statements(header, labels):
        if zone := _zone_in(text, needed, f"{header.source}:", f"give --zone, {_FORMS}"):
            return zone, f"its times are in {zone}, as it says"
    return UTC, f"it names no time zone, so UTC is taken; if that is wrong, give --zone, {_FORMS}"


def _statements(header: Header, labels: Sequence[str]) -> Iterator[tuple[str, bool]]:
    """Where a zone may be named, the nearest first, and whether it must be."""
    preamble = header.preamble
    yield from ((label, False) for label in labels)
    yield preamble.zone, bool(preamble.zone) and "local" not in preamble.zone.lower()
    yield from ((line, False) for line in preamble.remarks_on_times)
    if began := read_stamp(preamble.began):
        yield began.zone, False


def _zone_in(text: str, needed: bool, place: str, advice: str) -> tzinfo | None:
    try:
        if (zone := find_zone(text)) or not needed:
            return zone
        raise ValueError("is not known")
    except ValueError as error:
        raise InputError(f"{place} the time zone in {text[:60]!r} {error}; {advice}") from None
