"""The time that a print takes against the length of its log.

Run: python -m benchmarks.printing
"""

import resource
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from service.export import export_survey
from tests.dsp.petro.wells import survey_of


def main() -> None:
    print("stations | seconds | peak memory")
    for count in (50, 500, 5000):
        survey = survey_of(lambda z: 5 + 4 * np.sin(z), depths=1000 + 0.5 * np.arange(count))
        with TemporaryDirectory() as folder:
            started_s = time.process_time()
            export_survey(survey, Path(folder) / "log.pdf")
            spent_s = time.process_time() - started_s
        peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"{count} | {spent_s:.1f} | {peak_mb:.0f} MB", flush=True)


if __name__ == "__main__":
    main()
