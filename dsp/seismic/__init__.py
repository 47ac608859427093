"""Seismic reflection stacking: velocity scan, automatic picks, midpoint stack and dip stack."""

from dsp.seismic.balance import balance
from dsp.seismic.events import Pick
from dsp.seismic.gather import Gather, apply_statics
from dsp.seismic.picking import pick_velocities
from dsp.seismic.scan import Scan, scan_velocities, trial_velocities
from dsp.seismic.stacking import dip_stack, stack

__all__ = [
    "Gather",
    "Pick",
    "Scan",
    "apply_statics",
    "balance",
    "dip_stack",
    "pick_velocities",
    "scan_velocities",
    "stack",
    "trial_velocities",
]
