"""``safe`` claims only what it has done and read back."""

import pytest

from hal.wiring import Wiring

pytestmark = pytest.mark.slow

WIRING = Wiring()
GATE, RELAY = WIRING.bridge.pins[0], WIRING.selector_pins[0]
SAFE = """
    import service.cli.safe
    from service.cli import build_app, main
    service.cli.safe.USUAL_CONFIGS = [__import__("pathlib").Path({config!r})]
    build_app()
    import service.acquisition.safe, gpiod, encodings.utf_8_sig
    {first}
    main(["safe", "--json"])
"""


@pytest.fixture
def config(short_path):
    path = short_path / "service" / "config.yaml"
    path.parent.mkdir()
    path.write_text("backend: board\nboard: {gpio: auto, wiring: {short_pin: 16}}")
    return path


def crash(pi, *pins):
    claim = f"LinuxPorts('gpiod').claim_lines({dict.fromkeys(pins, True)}, [])"
    pi.finish(pi.start_script(f"{claim}; signal.raise_signal(signal.SIGKILL)"))
    pi.board.log.clear()


def safe(pi, config, first=""):
    return pi.finish(pi.start_script(SAFE.format(config=str(config), first=first)))


def test_every_relay_is_released_and_only_after_the_gates(pi, config):
    crash(pi, GATE, RELAY, 16)
    assert safe(pi, config).rows[0]["current_on"] is False
    assert not any(pi.board.outputs.values())
    order = [pin for pin, _ in pi.board.log]
    assert max(map(order.index, WIRING.drive_pins)) < min(map(order.index, (RELAY, 16)))


def test_a_gate_that_stays_high_is_a_failure_and_no_relay_moves_under_it(pi, config):
    crash(pi, GATE, RELAY)
    pi.kernel.stuck_high.add(GATE)
    ran = safe(pi, config)
    assert (ran.code, ran.out) == (1, "")
    assert f"may still be on: GPIO {GATE} is still high" in ran.err
    assert pi.board.outputs[RELAY]


def test_a_user_who_cannot_read_the_config_is_told_to_use_sudo(pi, config):
    crash(pi, GATE)
    config.parent.chmod(0)
    ran = safe(pi, config, "os.geteuid() or os.seteuid(65534)")
    config.parent.chmod(0o700)
    assert (ran.code, ran.out) == (2, "")
    assert "may still be on" in ran.err and f"may not read {config}: use sudo" in ran.err


def test_a_named_config_that_cannot_be_read_still_has_the_default_wiring_lowered(pi, config):
    crash(pi, GATE)
    for node in (pi.kernel.root, *pi.kernel.root.rglob("*")):  # as for the group gpio
        node.chmod(0o777)
    config.chmod(0)
    script = SAFE.replace('"--json"', '"--config", {config!r}')
    nobody = "os.geteuid() or os.setresuid(65534, 65534, 0)"
    ran = pi.finish(pi.start_script(script.format(config=str(config), first=nobody)))
    assert (ran.code, pi.board.outputs[GATE]) == (2, False), ran.err
    assert f"may not read {config}: use sudo" in ran.err


def test_a_broken_config_is_a_failure_though_the_default_wiring_is_lowered(pi, config):
    crash(pi, GATE)
    config.write_text("backend: [")
    ran = safe(pi, config)
    assert (ran.code, ran.out, pi.board.outputs[GATE]) == (2, "", False)
    assert "may still be on" in ran.err and "--config" in ran.err


def test_with_no_config_the_default_wiring_is_named_even_without_gpiomem(pi, config):
    crash(pi, GATE)
    pi.kernel.remove("/dev/gpiomem")
    config.unlink()
    assert "default wiring" in safe(pi, config).rows[0]["detail"]
    assert not pi.board.outputs[GATE]


@pytest.mark.parametrize("holder_is_the_service", [False, True])
def test_after_the_service_only_its_own_processes_are_ended(pi, config, holder_is_the_service):
    holder = pi.start_script(f"""
        from service.acquisition.drive import Drive, holding
        os.environ["INVOCATION_ID"] = {"this" if holder_is_the_service else "another"!r}
        with holding(Drive({WIRING.drive_pins}), lambda: False):
            lines = LinuxPorts("gpiod").claim_lines({{{GATE}: True}}, [])
            signal.pause()
    """)
    pi.serve_until(lambda: pi.board.outputs.get(GATE))
    pi.environment |= {"SERVICE_RESULT": "exit-code", "INVOCATION_ID": "this"}
    ran = safe(pi, config)
    if holder_is_the_service:
        assert (ran.rows[0]["current_on"], pi.board.outputs[GATE]) == (False, False)
    else:
        assert (ran.rows[0]["current_on"], pi.board.outputs[GATE]) == (None, True)
        assert holder.poll() is None and "is off" not in ran.err
