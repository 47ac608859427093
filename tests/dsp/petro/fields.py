"""Made-up oil fields with a flood of known height, built without the product's own models.

Rock conducts by the Indonesia equation, and holds water by one of two capillary curves whose
height and residue depend on its quality. The product assumes none of that.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import gaussian_filter1d

STEP_M = 0.05


@dataclass
class Field:
    """A well before and after a flood, on a fine grid, with the rock curves that it has."""

    depth_m: np.ndarray
    then_ohmm: np.ndarray
    now_ohmm: np.ndarray
    rise_m: float
    top_m: float
    bottom_m: float
    interpreted: dict = field(default_factory=dict)
    """Porosity and shale volume, by mnemonic."""
    raw: dict = field(default_factory=dict)
    """Gamma ray and density."""
    contact_m: float = np.nan
    blurred: bool = False
    """Whether a logging tool has been over the curves already."""
    lifted: bool = False


class Strata:
    """Beds laid from the top down, and the hydrocarbon columns in them."""

    def __init__(self, rng, porosity=(0.2, 0.32), shale_over_water=(1.3, 5.0), tall_m=(0.05, 2.5)):
        self.rng, self.bottom_m, self.beds, self.columns = rng, 1960.0, [], []
        self.porosity = rng.uniform(*porosity)
        self.wet_ohmm = np.exp(rng.uniform(np.log(0.35), np.log(2.0)))
        self.shale_ohmm = self.wet_ohmm * np.exp(rng.uniform(*np.log(shale_over_water)))
        self.tall_m, self.gas_m = rng.uniform(*tall_m), -np.inf
        self.shale(40, 41)

    def lay(self, thickness_m, porosity, clay):
        self.beds.append((self.bottom_m, porosity, clay))
        self.bottom_m += thickness_m

    def shale(self, least_m, most_m):
        self.lay(self.rng.uniform(least_m, most_m), 0.03, self.rng.uniform(0.75, 1))

    def tight(self, least_m=0.3, most_m=2.0):
        self.lay(self.rng.uniform(least_m, most_m), self.rng.uniform(0.02, 0.07), 0.02)

    def sand(self, least_m, most_m, clay=(0.0, 0.12), spread=0.12):
        """A few beds of differing quality. Returns the top and the bottom."""
        top_m, thickness_m = self.bottom_m, self.rng.uniform(least_m, most_m)
        for share in self.rng.dirichlet(np.full(1 + int(thickness_m / 6), 3.0)):
            shaly = self.rng.uniform(*clay)
            quality = self.rng.uniform(1 - spread, 1 + spread) * (1 - shaly)
            self.lay(share * thickness_m, self.porosity * quality, shaly)
        return top_m, self.bottom_m

    def column(self, top_m, contact_m, bottom_m):
        self.columns.append((top_m, contact_m, bottom_m))

    def field(self, flooded, anywhere=False):
        """Flood one column. The water stops in sand, where it shows, unless ``anywhere``."""
        rng, last_m = self.rng, self.bottom_m
        self.shale(40, 41)
        depth_m = np.arange(1960, self.bottom_m, STEP_M)
        tops, porosity, clay = np.array(self.beds).T
        bed = np.searchsorted(tops, depth_m, "right") - 1
        porosity, clay = porosity[bed], clay[bed]
        sand = (clay < 0.6) & (porosity > min(0.075, 0.45 * self.porosity))
        porosity = porosity * np.exp(rng.uniform(0.02, 0.06) * ripple(rng, len(bed), 0.4))
        clay = np.clip(clay + 0.02 * ripple(rng, len(bed), 0.4), 0, 1)
        m, n = rng.uniform(1.8, 2.1, 2)
        shale_ohmm = self.shale_ohmm * np.exp(0.1 * ripple(rng, len(bed), 1.5))
        clean = (porosity / self.porosity) ** (m / 2) / self.wet_ohmm**0.5
        wet_ohmm = (clean + clay ** (1 - clay / 2) / shale_ohmm**0.5) ** -2
        quality = np.clip(porosity / self.porosity, 0.3, 1.3)
        least_sw = rng.uniform(0.1, 0.25) * rng.uniform(0.75, 1.25, len(tops))[bed]
        least_sw = np.clip(least_sw / quality + 0.3 * clay, 0, 0.6)
        least_sw = np.where(depth_m < self.gas_m, least_sw * rng.uniform(0.2, 0.5), least_sw)
        flood = Flood(rng, depth_m, sand, least_sw, self.tall_m / quality)
        then, now = np.ones((2, len(bed)))
        chosen, rise_m = rng.integers(len(self.columns)), 0.0
        for number, (top_m, contact_m, bottom_m) in enumerate(self.columns):
            inside, up_m = (depth_m > top_m) & (depth_m < bottom_m), 0.0
            if flooded and number == chosen:
                up_m = rise_m = flood.height(max(top_m, self.gas_m), contact_m, anywhere)
            then[inside], now[inside] = (sw[inside] for sw in flood.saturations(contact_m, up_m))
        total = porosity + clay * rng.uniform(0.05, 0.25)
        return Field(
            depth_m,
            wet_ohmm / then**n,
            wet_ohmm / now**n,
            rise_m,
            top_m=self.columns[0][0] - rng.uniform(3, 12),
            bottom_m=last_m + rng.uniform(-2, 10),
            interpreted={"PHIE": porosity, "VSH": clay},
            raw={
                "GR": rng.uniform(15, 45) + rng.uniform(60, 110) * clay,
                "RHOB": 2.65 - 1.65 * total,
            },
            contact_m=self.columns[chosen][1],
            lifted=not flood.piston,
        )


class Flood:
    """Water that rises as a piston, or that lifts the whole transition zone. Both leave oil."""

    def __init__(self, rng, depth_m, sand, least_sw, tall_m):
        self.rng, self.depth_m, self.sand = rng, depth_m, sand
        self.least_sw, self.tall_m = least_sw, tall_m
        self.piston, self.exponential = rng.random(2) < 0.5
        self.most_sw = 1 - rng.uniform(0.1, 0.35)

    def height(self, top_m, contact_m, anywhere=False):
        up_m = contact_m - self.depth_m
        allowed = (up_m > 2) & (up_m < min(25, contact_m - top_m - 2))
        return float(self.rng.choice(up_m[allowed & (self.sand | anywhere)]))

    def drained(self, contact_m):
        up = np.maximum(contact_m - self.depth_m, 0) / self.tall_m
        mobile = np.exp(-up) if self.exponential else (1 + up) ** -1.3
        return np.where(self.sand, self.least_sw + (1 - self.least_sw) * mobile, 1.0)

    def saturations(self, contact_m, up_m):
        then = self.drained(contact_m)
        if not up_m:
            return then, then
        lifted = (
            1.0 * (self.depth_m > contact_m - up_m)
            if self.piston
            else self.drained(contact_m - up_m)
        )
        return then, np.maximum(then, np.minimum(lifted, self.most_sw))


def ripple(rng, count, length_m):
    """Smooth noise with a sigma of one."""
    noise = gaussian_filter1d(rng.standard_normal(count), length_m / STEP_M)
    return noise / noise.std()


def _with_leg(strata, top_m, **sand):
    """End a column in a sand that holds its contact."""
    _, contact_m = strata.sand(3, 9, **sand)
    strata.bottom_m += strata.rng.uniform(1, 3)  # the contact lies within a bed
    strata.column(top_m, contact_m, strata.sand(3, 12, **sand)[1])
    return strata


def one_sand(rng):
    strata = Strata(rng)
    return _with_leg(strata, strata.sand(6, 30)[0])


def gas_cap(rng):
    strata = Strata(rng)
    top_m, strata.gas_m = strata.sand(6, 25)
    strata.sand(3, 16)
    return _with_leg(strata, top_m)


def stacked_sands(rng):
    """Sands between shale breaks, with one contact."""
    strata = Strata(rng)
    top_m = strata.bottom_m
    for _ in range(rng.integers(2, 5)):
        strata.sand(3, 10, spread=0.2)
        strata.shale(0.7, 5)
    return _with_leg(strata, top_m)


def separate_sands(rng):
    """Each sand has its own contact, or oil down to its base, or only water."""
    strata = Strata(rng)
    for kind in rng.permutation(["contact", "contact", rng.choice(["oil", "water", "contact"])]):
        top_m, bottom_m = strata.sand(5, 14, spread=0.2)
        if kind == "contact":
            _with_leg(strata, top_m)
        elif kind == "oil":
            strata.column(top_m, bottom_m, bottom_m)
        strata.shale(3, 12)
    return strata


def tight_streaks(rng):
    """Cemented beds in the oil and in the water."""
    strata = Strata(rng)
    top_m = strata.bottom_m
    for _ in range(rng.integers(2, 5)):
        strata.sand(2, 8)
        strata.tight()
    _with_leg(strata, top_m)
    for _ in range(rng.integers(1, 3)):
        strata.tight(0.3, 3)
        strata.sand(2, 8)
    return strata


def shaly_transition(rng):
    """Clean pay over shaly sand, which holds the contact and a tall transition zone."""
    strata = Strata(rng, tall_m=(1.0, 3.5))
    return _with_leg(strata, strata.sand(6, 22)[0], clay=(0.15, 0.35))


def fresh_water(rng):
    """The shale conducts better than the wet sand."""
    strata = Strata(rng, shale_over_water=(0.25, 0.9))
    strata.wet_ohmm, strata.shale_ohmm = 3 * strata.wet_ohmm, 3 * strata.shale_ohmm
    top_m = strata.bottom_m
    for _ in range(rng.integers(0, 3)):
        strata.sand(4, 12, clay=(0, 0.06))
        strata.shale(1, 4)
    strata.sand(3, 10, clay=(0, 0.06))
    return _with_leg(strata, top_m, clay=(0, 0.06))


def carbonate(rng):
    """Low porosity that varies widely, with dense beds and no clay."""
    strata = Strata(rng, porosity=(0.16, 0.22), shale_over_water=(1, 3))
    strata.wet_ohmm *= 2
    top_m, rock = strata.bottom_m, {"clay": (0, 0.03), "spread": 0.35}
    for _ in range(rng.integers(1, 4)):
        strata.sand(4, 12, **rock)
        strata.tight(0.5, 2.5)
    _with_leg(strata, top_m, **rock)
    strata.tight(3, 10)
    return strata


def everything(rng):
    """A gas cap, shale breaks, cemented beds and shaly sand together, over a second column."""
    strata = Strata(rng, tall_m=(0.3, 3))
    top_m, strata.gas_m = strata.sand(4, 12)
    for _ in range(rng.integers(2, 6)):
        strata.shale(0.5, 3) if rng.random() < 0.5 else strata.tight()
        strata.sand(2, 7, clay=(0, 0.3), spread=0.2)
    _with_leg(strata, top_m, clay=(0, 0.3))
    strata.shale(3, 10)
    return _with_leg(strata, strata.sand(4, 10)[0])


FAMILIES = (one_sand, gas_cap, stacked_sands, separate_sands, tight_streaks, shaly_transition)
OTHER_FAMILIES = (fresh_water, carbonate, everything)
