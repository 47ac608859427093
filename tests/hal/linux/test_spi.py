"""SPI through the real spidev package."""

from tests.hal.linux.kernel import SPI_MODE, SPI_NO_CS, TRANSFER


def test_a_transfer_uses_the_configured_mode_speed_and_select(pi):
    pi.kernel.nodes["/dev/spidev0.1"].settings[SPI_MODE] = SPI_NO_CS  # left by an earlier run
    shown = pi.run("""
        chip = LinuxPorts("gpiod").open_spi(SpiAddress(0, 1, mode=3, speed_hz=250_000))
        show(chip.transfer(bytes([0x58, 0xFF, 0x00])).hex())
        show(chip.transfer(b"").hex())
    """)
    assert shown == ["a700ff", ""]
    assert pi.board.log == [(0, 1, 3, 250_000, b"\x58\xff\x00")]


def test_chips_that_share_a_node_each_get_their_own_select_mode_and_speed(pi, gpio):
    pi.run(f"""
        ports = LinuxPorts({gpio!r})
        ports.claim_lines({{5: True, 6: True}}, [])
        own = ports.open_spi(SpiAddress(0, 0, 3, 1000))
        five = ports.open_spi(SpiAddress(0, 0, 3, 5000, select_pin=5))
        six = ports.open_spi(SpiAddress(0, 0, 0, 6000, select_pin=6))
        for chip, data in ((own, b"a"), (five, b"b"), (six, b"c"), (six, b"d"), (own, b"e")):
            chip.transfer(data)
    """)
    assert pi.board.log[2:] == [
        (0, 0, 3, 1000, b"a"),
        *[(5, False), (0, None, 3, 5000, b"b"), (5, True)],
        (0, None, 0, 6000, b"\xff"),  # the clock changes its idle level with nobody listening
        *[(6, False), (0, None, 0, 6000, b"c"), (6, True)],
        *[(6, False), (0, None, 0, 6000, b"d"), (6, True)],
        (0, 0, 3, 1000, b"e"),
    ]


def test_failures_are_hardware_errors_and_leave_the_chip_deselected(pi):
    pi.kernel.broken.add(TRANSFER)
    shown = pi.run("""
        def attempt(action, argument):
            try: action(argument)
            except HardwareError as error: show(str(error))
        ports = LinuxPorts("gpiod")
        ports.claim_lines({5: True}, [])
        attempt(ports.open_spi, SpiAddress(0, 1, select_pin=6))
        chip = ports.open_spi(SpiAddress(0, 1, select_pin=5))
        attempt(chip.transfer, b"a")
        ports.close()
        attempt(chip.transfer, b"a")
    """)
    assert shown == [
        "chip select GPIO 6 is not a claimed output",
        "a transfer on /dev/spidev0.1 failed: [Errno 5] Input/output error",
        "/dev/spidev0.1 is closed",
    ]
    assert pi.board.outputs == {5: True}


def test_a_pi_5_keeps_its_own_select_moving_and_so_cannot_have_a_chip_on_it(pi):
    pi.become_a_pi_5()
    (refusal,) = pi.run("""
        ports = LinuxPorts("auto")
        ports.claim_lines({5: True}, [])
        own = ports.open_spi(SpiAddress(0, 0, 3, 1000))
        five = ports.open_spi(SpiAddress(0, 1, 3, 5000, select_pin=5))
        own.transfer(b"a")
        five.transfer(b"b")
        try: ports.open_spi(SpiAddress(0, 1))
        except DeviceUnavailableError as error: show(str(error))
    """)
    assert pi.board.log[1:] == [(0, 0, 3, 1000, b"a"), (5, False), (0, 1, 3, 5000, b"b"), (5, True)]
    assert "give each of them a select_pin" in refusal
