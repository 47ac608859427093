"""Log a field as a crew would, and give the files to ``interpret``."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from dsp.flags import Flag, to_mask
from service.formats.las import Curve, write_las
from service.interpret import Job, run_job, summary

UNITS = {"PHIE": "V/V", "VSH": "V/V", "GR": "GAPI", "RHOB": "G/C3"}
CURVE_NOISE = {"PHIE": 0.01, "VSH": 0.03, "GR": 3.0, "RHOB": 0.015}
ROCK_LOGS = ("none", "raw", "interpreted")
JOINT_M = 12.2


@dataclass(frozen=True)
class Outcome:
    true_m: float
    answer: dict
    label: str
    field: object
    seed: int

    def __str__(self):
        keys = ("then_m", "then_sigma_m", "now_m", "rise_m", "rise_sigma_m")
        figures = [self.answer[f"contact_{key}"] for key in keys] + [self.answer["depth_shift_m"]]
        return (
            f"{self.seed} {self.label} {'lifted' if self.field.lifted else 'piston'} "
            f"{self.true_m:.1f} from {self.field.contact_m:.1f}: {self.answer['contact_change']} "
            f"{[x and round(float(x), 1) for x in figures]} {' '.join(self.answer['doubts'])}"
        )

    @property
    def miss_m(self):
        rise_m = self.answer["contact_rise_m"]
        return np.inf if rise_m is None else abs(rise_m - self.true_m)

    @property
    def covered(self):
        """Whether the 90 % interval of the rise holds the truth."""
        return self.miss_m <= 1.645 * (self.answer["contact_rise_sigma_m"] or 0)

    @property
    def confidently_wrong(self):
        """Any confident answer counts, "no change" included. "Watered out" counts by its height."""
        least_m = self.answer.get("contact_least_rise_m")
        miss_m = self.miss_m if least_m is None else abs(least_m - self.true_m)
        return self.answer.get("confident", True) and miss_m > 3


def write_survey(path, rng, field, ohmm, error_m):
    """Stations with Gaussian noise in conductivity, a gain error, and wrong values at collars."""
    depth_m = np.arange(field.top_m, field.bottom_m, rng.choice([0.25, 0.5, 0.5, 1.0]))
    box = np.linspace(-0.22, 0.22, 7)
    at_m = (depth_m + error_m + rng.normal(0, 0.02, len(depth_m)))[:, None] + (
        box[:, None] + box
    ).ravel()
    leak = np.interp(at_m, field.depth_m, 1 / ohmm).mean(axis=1) * rng.normal(1, 0.03)
    sigma = np.hypot(rng.choice([0.003, 0.007, 0.015]), 0.01 * leak)
    leak += sigma * rng.standard_normal(len(leak))
    collar = (depth_m + rng.uniform(0, JOINT_M)) % JOINT_M < 1.0
    leak[collar] = rng.uniform(0.01, 2, collar.sum())
    seen = leak > 2 * sigma
    flags = collar * to_mask([Flag.COLLAR]) + ~seen * to_mask([Flag.BELOW_NOISE])
    curves = [
        Curve("RCH", "OHMM", "", np.where(seen, 1 / leak, np.nan)),
        Curve("RCH_SD", "OHMM", "", np.where(seen, sigma / leak**2, np.nan)),
        Curve("RCH_MIN", "OHMM", "", np.where(seen, np.nan, 1 / (leak.clip(0) + 2 * sigma))),
        Curve("CCH", "S/M", "", leak),
        Curve("CCH_SD", "S/M", "", sigma),
        Curve("QC", "", "", 1.0 * flags),
    ]
    write_las(path, depth_m, curves)


def write_open_hole(path, rng, field, rock):
    """Another tool's view: blurred, with its own gain, and with noise on the rock curves."""
    depth_m = np.arange(field.top_m - 25, field.bottom_m + 25, 0.1524)

    def logged(values, blur_m):
        if not field.blurred:
            values = gaussian_filter1d(values, blur_m / (field.depth_m[1] - field.depth_m[0]))
        return np.interp(depth_m, field.depth_m, values)

    ohmm = rng.normal(1, 0.06) / logged(1 / field.then_ohmm, rng.uniform(0.1, 0.45))
    curves = [Curve("RT", "OHMM", "", ohmm)]
    for name, values in rock.items():
        noise = 0 if field.blurred else rng.normal(0, CURVE_NOISE[name], len(depth_m))
        curves.append(Curve(name, UNITS[name], "", logged(values, 0.15) + noise))
    write_las(path, depth_m, curves)


def job_for(folder, rng, field, rock_logs):
    """Half compare with the open hole and half with an earlier survey. Depths err by up to 1 m."""
    now, then, hole = (folder / f"{name}.las" for name in ("now", "then", "hole"))
    rock = {} if rock_logs == "none" else getattr(field, rock_logs)
    write_survey(now, rng, field, field.now_ohmm, rng.uniform(-1, 1))
    write_open_hole(hole, rng, field, rock)
    if rng.random() < 0.5:
        return Job(survey=now, open_hole=hole)
    write_survey(then, rng, field, field.then_ohmm, 0.0)
    return Job(survey=now, earlier=then, rock_log=hole if rock else None)


def trial(folder, make_field, seed, flooded=True):
    """``make_field(rng, flooded)`` gives the well. The seed decides which rock logs it has."""
    rng = np.random.default_rng(seed)
    field = make_field(rng, flooded)
    job = job_for(folder, rng, field, ROCK_LOGS[seed % len(ROCK_LOGS)])
    return Outcome(field.rise_m, summary(run_job(job)), "", field, seed)


def generated(family, anywhere=False):
    return lambda rng, flooded: family(rng).field(flooded, anywhere)
