import pytest

from service.config.control import ControlSettings
from service.errors import InputError
from service.formats.yamlfile import load_yaml


@pytest.fixture
def load(tmp_path):
    def read(text):
        (tmp_path / "control.yaml").write_text(text)
        return load_yaml(tmp_path / "control.yaml", ControlSettings)

    return read


def test_by_default_only_this_machine_is_served_and_modbus_is_off():
    settings = ControlSettings()
    assert settings.http.host == settings.modbus_tcp.host == "127.0.0.1"
    assert not settings.modbus_tcp.enabled
    assert settings.modbus_rtu.device is None


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("http: {host: 0.0.0.0}", "needs a token"),
        ("http: {host: '::'}", "needs a token"),
        ("http: {host: 192.0.2.7}", "needs a token"),
        ("http: {host: truck}", "not an IP address"),
        ("http: {port: 70000}", "http.port"),
        ("http: {names: ['*']}", "http.names"),
        ("modbus_tcp: {enabled: true, host: 0.0.0.0}", "under `allow`"),
        ("modbus_tcp: {allow: [0.0.0.0/0]}", "anyone"),
        ("modbus_tcp: {allow: [controller]}", "neither an IP address"),
        ("modbus_tcp: {enabled: true, port: 8714}", "the page's"),
        ("modbus_rtu: {unit: 0}", "modbus_rtu.unit"),
        ("modbus_rtu: {parity: mark}", "modbus_rtu.parity"),
    ],
)
def test_unsafe_or_impossible_settings_are_refused_by_name(load, text, cause):
    with pytest.raises(InputError, match=cause):
        load(text)


def test_stored_settings_hold_no_secret_and_load_again(load, tmp_path):
    (tmp_path / "token.txt").write_text("a-very-secret-token")
    settings = load(
        "http: {host: 0.0.0.0, token_file: token.txt, names: Tool.local}\n"
        "modbus_tcp: {enabled: true, host: 0.0.0.0, allow: 192.0.2.7}\n"
        "modbus_rtu: {device: tty, parity: none}\n"
    )
    assert settings.http.token_file == tmp_path / "token.txt"
    assert (settings.http.names, settings.modbus_tcp.allow) == (("tool.local",), ("192.0.2.7/32",))
    assert "secret-token" not in settings.model_dump_json()
    assert ControlSettings.model_validate(settings.model_dump(mode="json")) == settings
