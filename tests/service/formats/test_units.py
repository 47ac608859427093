import pytest

from service.errors import InputError
from service.formats.units import parse_quantity, scale


@pytest.mark.parametrize(
    ("text", "kind", "value"),
    [
        *((f"5200{unit}", "length", 1584.96) for unit in ("ft", "feet", " FEET", "'")),
        ("-2 metres", "length", -2),
        ("5ft 3in", "length", 1.6002),
        ("1h 30min", "time", 5400),
        ("2 minutes", "time", 120),
        ("1.5d", "time", 129_600),
        ("5e-9", "voltage", 5e-9),
        ("5 \N{MICRO SIGN}V", "voltage", 5e-6),
        ("500mHz", "frequency", 0.5),
        ("2MHz", "frequency", 2e6),
        ("2 k\N{OHM SIGN}", "resistance", 2e3),
        ("2 MOhm", "resistance", 2e6),
        ("2 mOhm", "resistance", 2e-3),
        ("3 %", "fraction", 0.03),
    ],
)
def test_a_typed_quantity(text, kind, value):
    assert parse_quantity(text, kind) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        *((text, "length") for text in ("", "ft", "5 s", "1,5", "5 200", "1.2.3", "1e999", "--1")),
        *((text, "time") for text in ("30min 1h", "1h 30", "1h 1h")),
        ("2mhz", "frequency"),
    ],
)
def test_a_doubtful_quantity_is_refused(text, kind):
    with pytest.raises(InputError, match=f"is not a {kind}"):
        parse_quantity(text, kind)


def test_in_a_file_only_mixed_case_tells_milli_from_mega():
    assert [scale(unit, "hz") for unit in ("mHz", "MHz", "MHZ")] == [1e-3, 1e6, 1e6]
    assert scale("MV", "v") == 1e-3
