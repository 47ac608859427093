"""What each injected fault does to the simulated tool."""

from hal.sim.settings import Fault
from hal.sim.tool import SimTool

SATURATED_SWING_V = 80e-6  # at the input: inside the converter's range, so words still look valid
# Setting the tool up undoes these, so one that fell due before then would do nothing.
PASSING = ("out_of_step", "brown_out", "frozen_word", "tool_moves")
SET_UP_S = 3.0
EXCESS_OFFSET_V = 1.5e-3
STRAY_FRACTION = 0.01
SLIP_M = 0.3
SCRAPE_V = 10e-6  # rms jump in the contact potential when a tap slides


class FaultInjector:
    """Starts and ends faults."""

    def __init__(self, tool: SimTool) -> None:
        self._tool = tool
        self.stuck_drdy: dict[int, bool] = {}
        """The level of each stuck DRDY line, by converter."""

    def switch(self, fault: Fault, active: bool, now_s: float) -> None:
        """Start or end one fault."""
        segments = self._tool.segments
        named = {"upper": 0, "lower": segments - 1, "potential": segments}[fault.channel]
        channel = named if fault.segment is None else fault.segment - 1
        self._converter_fault(fault, min(channel, len(self._tool.converters) - 1), active, now_s)
        self._analog_fault(fault, channel, active, now_s)
        self._tool.update_signal(now_s)

    def _converter_fault(self, fault: Fault, index: int, active: bool, now_s: float) -> None:
        converter = self._tool.converters[index]
        match fault.kind:
            case "drdy_stuck_high" | "drdy_stuck_low":
                self.stuck_drdy.pop(index, None)
                if active:
                    self.stuck_drdy[index] = fault.kind == "drdy_stuck_high"
            case "data_stuck_high" | "data_stuck_low":
                level = 0xFF if fault.kind == "data_stuck_high" else 0x00
                converter.stuck_byte = level if active else None
            case "out_of_step" if active:  # noise on the clock line, taken for a write command
                converter.exchange(bytes([0x30 | converter.chip.channel]), now_s)
            case "brown_out" if active:
                converter.chip.power_on(now_s)
                converter.reset()
            case "frozen_word":
                converter.chip.frozen = active
            case "stray_mid_scale":
                converter.stray_mid_scale = STRAY_FRACTION * active

    def _analog_fault(self, fault: Fault, index: int, active: bool, now_s: float) -> None:
        tool = self._tool
        channel = tool.channels[index]
        match fault.kind:
            case "lost_tap":
                named = {"upper": 0, "lower": tool.segments, "potential": tool.centre_contact}
                tool.lift(named[fault.channel] if fault.tap is None else fault.tap, active)
            case "no_current":
                tool.current_scale = float(not active)
            case "no_reversal":
                tool.stuck_polarity = int(active)
            case "saturated_amplifier":
                amplifier = channel.amplifier
                low_v = SATURATED_SWING_V * amplifier.gain
                channel.swing_v = low_v if active else amplifier.saturation_v
            case "offset_beyond_trim":
                channel.set_level("fault", EXCESS_OFFSET_V * active, now_s)
            case "tool_moves" if active:
                tool.move(tool.depth_m + SLIP_M, now_s)
                for scraped in tool.channels:
                    scraped.set_level("scrape", float(tool.rng.normal(0, SCRAPE_V)), now_s)
