"""Accuracy of waveform matching against empymod. Needs the ``test`` extra."""

import numpy as np

from dsp.em import Geometry, match_record
from tests.dsp.em.layers import DEPTHS_M, PLACES_M, SHEETS_S, solve
from tests.dsp.em.records import make

SEEDS = range(4)


def main() -> None:
    solved = solve()
    print("height_m offset_m noise  rms_error  worst_error  rms_error/sigma  flagged  null")
    for place, noise in [*((place, 1e-3) for place in PLACES_M), (PLACES_M[0], 1e-2)]:
        truth_s = np.repeat(SHEETS_S, len(SEEDS))
        records = (
            make(solved[place, s], noise=noise, current_noise=noise / 10, seed=seed)
            for seed, s in enumerate(truth_s)
        )
        matches = [match_record(record, Geometry(*place)).matches[0] for record in records]
        found_s, sigma_s = np.array([(m.conductance_s, m.sigma_s) for m in matches]).T
        error = found_s / truth_s - 1
        print(
            f"{place[0]:8g} {place[1]:8g} {noise:5g}  {np.sqrt(np.nanmean(error**2)):9.1%}  "
            f"{np.nanmax(np.abs(error)):11.1%}  "
            f"{np.sqrt(np.nanmean(((found_s - truth_s) / sigma_s) ** 2)):15.2f}  "
            f"{sum(bool(m.flags) for m in matches):7}  {np.isnan(error).sum():4}"
        )
    for depth_m in DEPTHS_M:
        (match,) = match_record(make(solved[depth_m]), Geometry(*PLACES_M[0])).matches
        channels = np.round(match.coils["z"].amplitude, 2)
        print(f"12.8 S at {depth_m:g} m under 1.6 S: {channels}, {match.target_depth_m:.1f} m")


if __name__ == "__main__":
    main()
