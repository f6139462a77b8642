import math

import numpy as np
import pytest

from rangefix.limits import MAX_LINKS_PER_PORT
from rangefix.radios.dialogue import Reading
from rangefix.radios.link_statistics import LinkStatistics


def summarise(sequences, times=None, beacons=()):
    statistics, times = LinkStatistics(), times or range(len(sequences))
    for time, sequence in zip(times, sequences, strict=True):
        reading = Reading('a', rssi_dbm=-70, sequence=sequence, is_beacon=sequence in beacons)
        statistics.add('a', reading, time)
    return statistics.summaries(times[-1])['a']


@pytest.mark.parametrize(
    ('sequences', 'loss'),
    [
        pytest.param([1, 2, 3], 0, id='none'),
        pytest.param([1, 2, 5], 0.5, id='two of four'),
        pytest.param([254, 255, 0, 2], 0.25, id='across the wrap'),
        pytest.param([1, 1, 1, 3], 0.5, id='retries'),
        pytest.param([1, 2, 170, 171], 0, id='a reboot'),
    ],
)
def test_loss(sequences, loss):
    assert summarise(sequences).loss == loss


def test_beacons_have_their_own_count():
    assert summarise([1, 20, 2, 21, 3], beacons=(20, 21)).loss == 0


def test_the_count_restarts_after_a_long_silence():
    assert summarise([1, 30, 31], times=[0, 500, 501]).loss == 0


def test_loss_is_unknown_without_sequence_numbers():
    summary = summarise([None] * 3)
    assert math.isnan(summary.loss)
    assert str(summary) == '1.00 Hz, -70 dBm, heard 0 s ago'


def test_a_lossy_link_is_measured():
    sent = np.flatnonzero(np.random.default_rng(0).random(2000) > 0.4)
    summary = summarise((sent % 256).tolist(), (sent / 5).tolist())
    share = np.sum(sent > sent[-1] - 300) / 300  # of the last minute's packets
    assert (summary.loss, summary.rate_hz) == pytest.approx((1 - share, 5 * share), rel=0.02)


def test_a_silent_link_is_shown_as_such_and_then_forgotten():
    statistics = LinkStatistics()
    statistics.add('a', Reading('a', range_m=3.1), 0.0)
    assert str(statistics.summaries(1.0)['a']) == '3.10 m, heard 1 s ago'
    assert str(statistics.summaries(100.0)['a']) == '0.00 Hz, heard 100 s ago'
    assert statistics.summaries(1000.0) == {}


def test_a_flood_of_senders_is_bounded_and_spares_an_active_link():
    statistics = LinkStatistics()
    for number in range(3 * MAX_LINKS_PER_PORT):
        statistics.add(str(number) if number % 100 else 'ours', Reading('a'), 0.0)
    links = statistics.summaries(0.0)
    assert len(links) == MAX_LINKS_PER_PORT
    assert 'ours' in links
