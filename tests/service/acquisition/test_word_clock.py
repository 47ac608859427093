"""Counting words by a computer that is late at random and whose clock is being corrected."""

import numpy as np
import pytest

from hal.sim import VirtualClock
from service.acquisition.word_clock import WordClock

T = 1 / 60


@pytest.mark.parametrize("offset_s", [0.0, 0.05, -0.05])
def test_every_word_keeps_its_number_and_its_time(offset_s):
    """DRDY is polled, some words go unseen, and after a pause the waiting word is seen at once."""
    rng, computer = np.random.default_rng(0), VirtualClock()
    clock, errors_s = WordClock(computer, T), []
    seen = [n for n in range(1, 3000) if n % 97 and not 20 <= n % 400 < 45]
    for number in seen:
        late_s = rng.uniform(0, 0.97 * T) if number % 400 == 45 else rng.uniform(0, 200e-6)
        true_s = number * T + late_s
        computer.sleep_until(true_s - offset_s * np.expm1(min(10 - true_s, 0) / 8))
        clock.see(computer.now_s())
        if number % 400 != 45:
            assert clock.index == number
            errors_s.append(clock.now_s() - clock.word_s - late_s)
    assert clock.word_s == pytest.approx(seen[-1] * T, abs=200e-6)
    assert np.quantile(np.abs(errors_s), 0.98) < 150e-6
