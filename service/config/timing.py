"""What the config implies for the converters and the drive."""

from dsp.detection.edge import unsettled_words
from dsp.earth import skin_limit_hz
from dsp.planning import drive_frequencies_hz, settle_words, whole_word_drives_hz
from hal.ad7714 import Setup, filter_code_for
from service.config.model import Config

EDGE_DELAY_S = 2e-3  # from a frame's DRDY to the edge: time to read it, with some to spare
CHECK_PERIODS = 2
LEAST_PERIODS = 16  # the opening checks and the shortest cycle of stages, with one to spare each


def converter_setup(config: Config) -> Setup:
    """The tap converters' settings."""
    clock_hz = config.board.wiring.converter_clock_hz
    code = filter_code_for(config.converter.word_rate_hz, clock_hz)
    return Setup(gain=config.converter.gain, filter_code=code, clock_hz=clock_hz)


def word_rate_hz(config: Config) -> float:
    """The rate that the nearest filter code gives."""
    return 1 / converter_setup(config).period_s


def output_limit_v(config: Config) -> float:
    """The largest amplifier output that is converted faithfully."""
    range_v = 0.999 * config.board.wiring.reference_v / config.converter.gain
    return min(config.amplifier.output_limit_v, range_v)


def words_to_settle(config: Config) -> int:
    """How many words after each edge are left out, until the wall has been measured."""
    return settle_words(config.casing.to_casing(), word_rate_hz(config))


def half_period_words(config: Config, frequency_hz: float) -> int:
    """The whole number of words nearest to half a period."""
    return round(word_rate_hz(config) / (2 * frequency_hz))


def candidate_frequencies_hz(config: Config, settling_s: float | None = None) -> list[float]:
    """What a station may drive at: within the skin limit, and quick enough for its time.

    A measured ``settling_s`` that is quicker than the config's raises the limit. A slower one
    rules out only the drives that keep too few words, since its tail is fitted.
    """
    rate_hz, casing = word_rate_hz(config), config.casing.to_casing()
    if config.drive.frequency_hz:
        allowed_hz = [rate_hz / (2 * half_period_words(config, config.drive.frequency_hz))]
    else:
        every_hz = drive_frequencies_hz(casing, rate_hz)
        if settling_s:
            quicker = max(casing.settling_time_s / settling_s, 1.0)
            most_hz = quicker * skin_limit_hz(casing, "compensation")
            every_hz = whole_word_drives_hz(most_hz, unsettled_words(settling_s * rate_hz), rate_hz)
        allowed_hz = [f for f in every_hz if f >= max(every_hz) / 3]  # 1/f noise rules out the rest
    return [f for f in allowed_hz if LEAST_PERIODS / f <= config.station.max_drive_s]
