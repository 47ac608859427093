"""The three ports on a real Linux board. Importing this needs no board package and no numpy."""

from hal.linux.clock import MonotonicClock
from hal.linux.ports import LinuxPorts
from hal.linux.process import die_with_parent, enter_real_time

__all__ = ["LinuxPorts", "MonotonicClock", "die_with_parent", "enter_real_time"]
