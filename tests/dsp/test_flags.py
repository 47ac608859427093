"""The flags' bits, and what they bar."""

import pytest

from dsp.flags import Flag, Use, barring, from_mask, to_mask


def test_the_released_bits_stay_where_they_were():
    assert [to_mask([f]) for f in ("below_noise", "moved", "poor_fit")] == [1, 1 << 20, 1 << 29]


@pytest.mark.parametrize("flag", Flag)
def test_every_flag_survives_its_two_words(flag):
    assert 0 < to_mask([flag]) < 1 << 32
    assert from_mask(to_mask([flag]), to_mask([flag], 1)) == (flag,)


def test_a_flag_past_the_first_word_still_bars_a_reader_of_that_word_alone():
    assert to_mask([Flag.CONTACT_POTENTIAL], 1) == 1
    assert barring(from_mask(to_mask([Flag.CONTACT_POTENTIAL])), Use.INTERPRET) == (Flag.OTHER,)


def test_what_spoils_the_fit_spoils_everything_after_it():
    for flag in Flag:
        barred = [bool(barring([flag], use)) for use in (Use.K, Use.REPEATS, Use.INTERPRET)]
        assert barred == sorted(barred)
        assert barring([flag], Use.K) == barring([flag], Use.INVERT)
    assert barring([Flag.COLLAR, Flag.MOVED], Use.K) == (Flag.MOVED,)
