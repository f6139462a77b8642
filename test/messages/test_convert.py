"""Conversions, through the real wire format."""

import math
from dataclasses import astuple

import numpy as np
import pytest

from rangefix import Fix, InputError, Measurements, Status
from rangefix.files.bags.typestores import own_typestore
from rangefix.messages.convert import Composer, fixes_of, measurements_of

STORE = own_typestore()
COMPOSER = Composer(STORE.types.__getitem__)


def over_the_wire(message):
    name = message.__msgtype__
    return STORE.deserialize_cdr(STORE.serialize_cdr(message, name), name)


def make_fix(target, size=2, **verdict):
    covariance = np.eye(size) + 0.25
    return Fix(
        time=1.7e9 + 0.5,
        target=target,
        status=Status.OK,
        position=np.array([1.0, 2.0, 3.0]),
        covariance=covariance,
        velocity=np.array([0.5, 0.0, 0.0]),
        velocity_covariance=2 * covariance,
        **verdict,
    )


@pytest.mark.parametrize('times', [[0.0, 2.5], [-1.25, 0.0], [1700000000.123456, 1.7e9]])
def test_readings_come_back_as_they_were(times):
    rows = Measurements(times, ['007', 'é'], 'A', [5.0, np.nan], [0.1, np.nan], [np.nan, -70.0])
    back = measurements_of(over_the_wire(COMPOSER.ranges(rows)))
    for column in Measurements.__slots__:
        np.testing.assert_array_equal(getattr(back, column), getattr(rows, column))


def test_a_stamp_and_a_sigma_left_at_zero_count_as_not_given():
    message = COMPOSER.ranges(Measurements(0, 'T', 'A', 5.0, sigma=0.0))
    message.header = COMPOSER.header(12.5)
    back = measurements_of(message)
    assert back.time[0] == 12.5 and math.isnan(back.sigma[0])


def test_fixes_come_back_as_they_were():
    verdict = {'corrupted': True, 'corrupted_since': 1.7e9, 'rejected': ('A 1',), 'links': 5}
    fixes = [make_fix('flat', reason='why'), make_fix('deep', 3, protection_radius=2.0, **verdict)]
    back = fixes_of(over_the_wire(COMPOSER.fixes(fixes[0].time, fixes)))
    np.testing.assert_equal(list(map(astuple, back)), list(map(astuple, fixes)))


def test_the_corrupted_list_starts_with_the_worst():
    fixes = [make_fix(str(score), corrupted=score > 1, score=score) for score in (2, 1, 3)]
    assert [node.id for node in COMPOSER.corrupted_nodes(0, fixes).nodes] == ['3', '2']


@pytest.mark.parametrize('time', [3e9, math.nan])
def test_a_time_that_no_stamp_holds_is_refused(time):
    with pytest.raises(InputError, match='stamp'):
        COMPOSER.stamp(time)
