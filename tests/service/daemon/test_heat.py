"""The temperature of each station, and the rest above the limit."""

import pytest

from service.control.commands import BusyError
from service.store import read_survey

pytestmark = pytest.mark.slow


def test_the_tool_rests_until_it_has_cooled_and_each_station_has_its_temperature(
    instrument, tmp_path
):
    sensor = tmp_path / "temp1_input"

    def heat(millidegrees):
        (tmp_path / "next").write_text(millidegrees)
        (tmp_path / "next").replace(sensor)
        instrument.replay.wake()

    sensor.write_text("86500\n")
    instrument.start(plan={"depths_m": [2000]}, temperature={"sensor": str(sensor), "limit_c": 85})
    status = instrument.until(lambda status: status.state == "resting")
    assert "above temperature.limit_c (85 C)" in status.problems["temperature"]
    heat("84000\n")
    dozes = instrument.replay.dozes
    instrument.until(lambda _: instrument.replay.wake() or instrument.replay.dozes > dozes + 2)
    assert not instrument.replay.asked
    heat("82500\n")
    assert not instrument.finished().problems

    with pytest.raises(BusyError, match="the tool rests: 90 C is above"):
        instrument.commands.measure(2001, temperature_c=90)
    ticket = instrument.commands.measure(2001, temperature_c=61.5)
    instrument.until(lambda _: instrument.commands.outcome(ticket))
    heat("broken")
    instrument.measure(2002)
    assert "going on with no temperature" in instrument.commands.status().problems["temperature"]
    assert [s.temperature_c for s in read_survey(instrument.store).stations] == [82.5, 61.5, None]
