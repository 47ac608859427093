"""Sonic transit time between two receivers, by tested zero crossings."""

from dsp.sonic.logic import Arrival, Rules, SonicFlag
from dsp.sonic.record import Record
from dsp.sonic.transit import SonicLog, measure_slowness

__all__ = ["Arrival", "Record", "Rules", "SonicFlag", "SonicLog", "measure_slowness"]
