import pytest

from hal import HardwareError
from hal.linux import thermometer


@pytest.fixture
def classes(tmp_path, monkeypatch):
    for name, text in {
        "hwmon/hwmon0/name": "rpi_volt\n",
        "hwmon/hwmon2/name": "w1_slave_temp\n",
        "hwmon/hwmon2/temp1_input": "-12437\n",
        "thermal/thermal_zone0/type": "cpu-thermal\n",
        "thermal/thermal_zone0/temp": "48312\n",
        "open": "-127000\n",
        "words": "YES\n",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(thermometer, "CLASSES", tmp_path)
    return tmp_path


def test_a_sensor_is_read_by_its_name_or_its_path(classes):
    sensors = ("w1_slave_temp", "cpu-thermal", str(classes / "thermal/thermal_zone0/temp"))
    assert [*map(thermometer.read_celsius, sensors)] == [-12.437, 48.312, 48.312]


@pytest.mark.parametrize(
    ("sensor", "message"),
    [
        ("lm75", "this computer has cpu-thermal, w1_slave_temp"),
        ("{}/gone", "is not there"),
        ("{}/open", "reads -127 C: check its wires"),
        ("{}/words", "does not hold thousandths"),
    ],
)
def test_one_that_cannot_be_read_says_why(classes, sensor, message):
    with pytest.raises(HardwareError, match=message):
        thermometer.read_celsius(sensor.format(classes))
