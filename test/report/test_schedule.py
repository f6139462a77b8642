import numpy as np
import pytest

from rangefix.report.schedule import find_schedule


def losses(stamps):
    return find_schedule(stamps).losses(stamps)


def turns(period, readings, spacing, count=100):
    return (period * np.arange(count)[:, None] + spacing * np.arange(readings)).ravel()


def test_loss_is_estimated_from_jittery_stamps():
    rng = np.random.default_rng(0)
    sent = np.arange(2000) * 0.25 + rng.normal(0, 0.01, 2000)
    shares = [0.3, 0.6, 1.0]
    assert losses([sent[rng.random(2000) > p] for p in shares]) == pytest.approx(shares, abs=0.03)


def test_one_long_outage_is_loss():
    sent = np.r_[0:100, 900:1000].astype(float)
    assert losses([sent, sent]) == pytest.approx([0.8, 0.8])


@pytest.mark.parametrize(('readings', 'spacing'), [(1, 0), (2, 0.25), (10, 0.1)])
def test_anchors_polled_in_turn_lose_only_the_turns_that_they_miss(readings, spacing):
    stamps = [anchor + turns(4, readings, spacing) for anchor in range(4)]
    stamps[3] = stamps[3][stamps[3] // 4 % 5 != 2]
    assert losses(stamps) == pytest.approx([0, 0, 0, 0.2], abs=0.02)


def test_the_sleep_between_bursts_is_no_loss():
    schedule = find_schedule([turns(60, 5, 0.2)] * 3)
    assert (schedule.period_s, schedule.readings) == (pytest.approx(60), 5)


def test_no_loss_is_claimed_without_a_rhythm():
    rng = np.random.default_rng(0)
    at_random = np.cumsum(rng.exponential(1, 300))
    uneven_rounds = (np.cumsum(rng.uniform(3, 5.5, 300))[:, None] + [0, 0.25]).ravel()
    for sent in (at_random, uneven_rounds, np.arange(2.0)):
        assert not np.nanmax([0, *losses([sent, sent + 0.5])]) > 0.1
