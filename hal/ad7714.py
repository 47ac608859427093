"""AD7714: a 24-bit sigma-delta converter with a sinc-cubed filter.

The chip has no identity register, checksum or queue. Its health is known only by reading its
registers back, and a word that is not read within one period is overwritten without notice.
"""

from dataclasses import dataclass, replace
from enum import IntEnum

from hal.errors import ConverterError, ConverterTimeoutError
from hal.ports import Clock, Lines, Spi

# Command byte: 0, register (3 bits), read, channel (3 bits). Every command selects a channel.
MODE, FILTER_HIGH, FILTER_LOW, DATA, ZERO_SCALE, FULL_SCALE = 0x10, 0x20, 0x30, 0x50, 0x60, 0x70
COMMUNICATIONS, NOT_READY = 0x00, 0x80  # its top bit reads as DRDY
READ = 0x08
FILLER = 0xFF  # never starts a command, so it is harmless if the interface is out of step
RESET_INTERFACE = bytes([FILLER] * 4)

FSYNC = 0x01  # mode register
UNIPOLAR, WORD_24_BITS, BOOST = 0x80, 0x40, 0x20  # filter high register

GAINS = (1, 2, 4, 8, 16, 32, 64, 128)
BOOST_FROM_GAIN = 8
FILTER_CODES = range(19, 4001)
CLOCKS_PER_CODE = 128
UPDATE_CLOCKS = 500  # DRDY is high and a read is unsafe for this long before each update
SETTLING_WORDS = 3
MID_SCALE, TOP_CODE = 0x800000, 0xFFFFFF

DRDY_RISE_S = 52e-6  # unconfirmed: DRDY may stay low this long after a calibration command
TIMEOUT_WORDS = 7  # enough for a restarted filter, and for background calibration
TIMEOUT_MARGIN_S = 0.05
POLL_S = 0.5e-3  # of a converter with no DRDY line

CHECK_BUS = "check its SCLK and DIN wires, or lower its speed_hz"
CHECK_DRDY = "check its DRDY wire, and that the oscillator reaches it"
CHECK_SUPPLY = "check its supplies and their capacitors"


class Mode(IntEnum):
    """The three mode bits."""

    NORMAL = 0
    SELF_CALIBRATION = 1
    SYSTEM_ZERO = 2
    SYSTEM_FULL_SCALE = 3
    SYSTEM_OFFSET = 4
    BACKGROUND = 5
    INTERNAL_ZERO = 6
    INTERNAL_FULL_SCALE = 7


# Word periods until DRDY falls. The two nines are unconfirmed, so timeouts allow double.
PERIODS_TO_WORD = {
    Mode.NORMAL: 3,
    Mode.SELF_CALIBRATION: 9,
    Mode.SYSTEM_ZERO: 4,
    Mode.SYSTEM_FULL_SCALE: 4,
    Mode.SYSTEM_OFFSET: 9,
    Mode.BACKGROUND: 6,
    Mode.INTERNAL_ZERO: 6,
    Mode.INTERNAL_FULL_SCALE: 6,
}


class Channel(IntEnum):
    """The input pairs."""

    AIN1_AIN6 = 0
    AIN2_AIN6 = 1
    AIN3_AIN6 = 2
    AIN4_AIN6 = 3
    AIN1_AIN2 = 4
    AIN3_AIN4 = 5
    AIN5_AIN6 = 6
    AIN6_AIN6 = 7


@dataclass(frozen=True)
class Setup:
    """A converter's settings. Words are always 24 bits."""

    channel: Channel = Channel.AIN1_AIN6
    gain: int = 1
    filter_code: int = 320
    unipolar: bool = False
    clock_hz: float = 2_457_600.0

    def __post_init__(self) -> None:
        if self.gain not in GAINS:
            raise ValueError(f"AD7714 gain {self.gain} is not one of {GAINS}")
        if self.filter_code not in FILTER_CODES:
            raise ValueError(f"AD7714 filter code {self.filter_code} is outside 19 to 4000")

    @property
    def period_s(self) -> float:
        """The time between words, whose inverse is also the filter's first notch."""
        return CLOCKS_PER_CODE * self.filter_code / self.clock_hz

    def mode_byte(self, mode: Mode, hold: bool = False) -> int:
        """The mode register's value."""
        return mode << 5 | GAINS.index(self.gain) << 2 | FSYNC * hold

    @property
    def filter_bytes(self) -> tuple[int, int]:
        """The high and low filter registers' values."""
        boost = BOOST if self.gain >= BOOST_FROM_GAIN else 0
        high = UNIPOLAR * self.unipolar | WORD_24_BITS | boost | self.filter_code >> 8
        return high, self.filter_code & 0xFF

    def to_volts(self, code: int, reference_v: float) -> float:
        """The input voltage for a word."""
        fraction = code / (TOP_CODE + 1) if self.unipolar else code / MID_SCALE - 1
        return fraction * reference_v / self.gain


@dataclass(frozen=True)
class Calibration:
    """The calibration registers of one channel."""

    zero_scale: int
    full_scale: int


def filter_code_for(word_rate_hz: float, clock_hz: float) -> int:
    """The code whose word rate is nearest to the one asked for."""
    return round(clock_hz / (CLOCKS_PER_CODE * word_rate_hz))


def is_over_range(code: int) -> bool:
    """Whether a word sits at a rail. A dead data line looks the same: ``verify`` tells which."""
    return code in (0, TOP_CODE)


class AD7714:
    """One converter. Without ``drdy_pin``, it is asked over SPI whether a word is ready."""

    def __init__(
        self, name: str, spi: Spi, lines: Lines, drdy_pin: int | None, clock: Clock
    ) -> None:
        self.name = name
        self.has_drdy = drdy_pin is not None
        self._spi = spi
        self._lines = lines
        self._drdy_pin = drdy_pin
        self._clock = clock
        self._mode, self._held = Mode.NORMAL, False
        self._adopt(Setup())

    @property
    def setup(self) -> Setup:
        """The settings last written."""
        return self._setup

    def reset_interface(self) -> None:
        """Bring the serial interface back into step. The registers keep their values."""
        self._spi.transfer(RESET_INTERFACE)

    def configure(self, setup: Setup) -> None:
        """Reset the interface, write every setting and read it back. Leaves the filter held."""
        self._adopt(setup)
        self.reset_interface()
        high, low = setup.filter_bytes
        self._write(FILTER_HIGH, high)
        self._write(FILTER_LOW, low)
        self.hold()
        self.verify()

    def verify(self) -> None:
        """Raise unless the registers hold what was written. A brown-out shows here."""
        found = self._spi.transfer(self._read_settings)[1::2]
        wanted = bytes([self._setup.mode_byte(self._mode, self._held), *self._setup.filter_bytes])
        if found != wanted:
            cause, remedy = _diagnosis(found, wanted)
            raise ConverterError(
                f"mode and filter registers read {found.hex(' ')}, not {wanted.hex(' ')}: {cause}",
                self.name,
                remedy,
            )

    def hold(self) -> None:
        """Stop the filter with FSYNC, and drop any waiting word, which FSYNC would leave."""
        self._write_mode(Mode.NORMAL, hold=True)
        if self.is_ready():
            self.read_word()

    def release(self) -> None:
        """Restart the filter. The first word comes three periods later, settled."""
        self._write_mode(Mode.NORMAL)

    def select_channel(self, channel: Channel) -> None:
        """Change input with the filter held, or unsettled words would follow. Leaves it held."""
        self.hold()
        self._adopt(replace(self._setup, channel=channel))
        self.hold()

    def calibrate(self, mode: Mode = Mode.SELF_CALIBRATION) -> None:
        """Calibrate the present channel and wait for it. The converter is left running.

        ``Mode.BACKGROUND`` stays in force, at a sixth of the word rate, until ``hold``.
        """
        if mode is Mode.NORMAL:
            raise ValueError("Mode.NORMAL is not a calibration")
        self._write_mode(mode)
        self._clock.sleep_until(self._clock.now_s() + 2 * DRDY_RISE_S)
        self.wait(2 * PERIODS_TO_WORD[mode] * self._period_s + TIMEOUT_MARGIN_S)
        if mode is not Mode.BACKGROUND:
            self._mode = Mode.NORMAL  # the chip clears the mode bits when it has finished
        self.verify()

    def read_calibration(self) -> Calibration:
        """The present channel's calibration registers."""
        return Calibration(self._read_24(ZERO_SCALE), self._read_24(FULL_SCALE))

    def write_calibration(self, calibration: Calibration) -> None:
        """Put saved registers back: unlike a new calibration, this leaves the gain as it was."""
        self._write(ZERO_SCALE, *calibration.zero_scale.to_bytes(3))
        self._write(FULL_SCALE, *calibration.full_scale.to_bytes(3))
        if self.read_calibration() != calibration:
            raise ConverterError("calibration registers did not take", self.name, CHECK_BUS)

    def wait(self, timeout_s: float | None = None) -> float:
        """Wait for a word and return when DRDY fell."""
        if timeout_s is None:
            timeout_s = TIMEOUT_WORDS * self._period_s + TIMEOUT_MARGIN_S
        pin, deadline_s = self._drdy_pin, self._clock.now_s() + timeout_s
        fell_s = self._poll(deadline_s) if pin is None else self._lines.wait_low(pin, deadline_s)
        if fell_s is None:
            where = "in its register" if pin is None else f"on GPIO {pin}"
            raise ConverterTimeoutError(
                f"DRDY {where} stayed high for {timeout_s * 1e3:.0f} ms", self.name, CHECK_DRDY
            )
        return fell_s

    def read_word(self) -> int:
        """The data register, as a code. Call ``wait`` first."""
        return int.from_bytes(self._spi.transfer(self._read_data)[1:])

    def is_ready(self) -> bool:
        """Whether DRDY is low."""
        if self._drdy_pin is None:
            command = bytes([COMMUNICATIONS | READ | self._setup.channel, FILLER])
            return not self._spi.transfer(command)[1] & NOT_READY
        return not self._lines.read(self._drdy_pin)

    def _poll(self, deadline_s: float) -> float | None:
        while not self.is_ready():
            if (now_s := self._clock.now_s()) >= deadline_s:
                return None
            self._clock.sleep_until(now_s + POLL_S)
        return self._clock.now_s()

    def _adopt(self, setup: Setup) -> None:
        # Worked out once, since they are needed for every word.
        self._setup = setup
        self._period_s = setup.period_s
        self._read_data = bytes([DATA | READ | setup.channel, FILLER, FILLER, FILLER])
        self._read_settings = b"".join(
            bytes([register | READ | setup.channel, FILLER])
            for register in (MODE, FILTER_HIGH, FILTER_LOW)
        )

    def _write(self, register: int, *values: int) -> None:
        self._spi.transfer(bytes([register | self._setup.channel, *values]))

    def _read_24(self, register: int) -> int:
        command = bytes([register | READ | self._setup.channel, FILLER, FILLER, FILLER])
        return int.from_bytes(self._spi.transfer(command)[1:])

    def _write_mode(self, mode: Mode, hold: bool = False) -> None:
        self._mode, self._held = mode, hold
        self._write(MODE, self._setup.mode_byte(mode, hold))


def _diagnosis(found: bytes, wanted: bytes) -> tuple[str, str]:
    """The likely cause of wrong mode and filter registers, and its remedy."""
    wires = "check its supply, and its select and DOUT wires"
    if set(found) == {0xFF}:
        return "its data line is stuck high, or the chip is absent", wires
    if not any(found):
        return "its data line is stuck low, or the chip has no power", wires
    if not found[1] & WORD_24_BITS:
        return "it is back at 16-bit words, as after a brown-out", CHECK_SUPPLY
    if found[1:] == wanted[1:] and found[0] >> 5 and not wanted[0] >> 5:
        return "it is still calibrating, so DRDY is stuck low", CHECK_DRDY
    return "its interface slipped out of step", CHECK_BUS
