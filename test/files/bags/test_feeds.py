import pytest
from support.bags import EPOCH, record
from support.feeds import nav_sat_fix, odometry

from rangefix import InputError
from rangefix.files.bags.feeds import read_feeds
from rangefix.messages.feeds import Feed


@pytest.fixture
def bag(tmp_path):
    """B's clock is 100 s ahead, and C's positions take 0.6 s to come."""
    messages = []
    for time in range(EPOCH, EPOCH + 12):
        messages += [
            ('/sea/A/fix', time, nav_sat_fix(time, 54, 10, status=-(time == EPOCH))),
            ('/sea/B/fix', time, nav_sat_fix(time + 100, 54, 11)),
            ('/sea/boat/odom', time, odometry(0, (1, 2))),
            ('/sea/C/fix', time + 0.6, nav_sat_fix(time, 54, 12)),
        ]
    return [record(tmp_path / 'bag', messages)]


def times_by_owner(found):
    return {one.feed.owner: [sample.time - EPOCH for sample in one.samples] for one in found}


def test_a_pattern_names_the_anchors_and_wrong_clocks_are_corrected(bag):
    found = times_by_owner(read_feeds(bag, [Feed('position', '', '/sea/{anchor}/fix')]))
    assert found == {'A': list(range(1, 12)), 'B': list(range(12)), 'C': list(range(12))}


def test_a_relative_topic_may_lie_in_any_namespace_if_that_is_clear(bag):
    found = read_feeds(bag, [Feed('odometry', 'T', 'odom'), Feed('depth', 'T', 'boat/odom')])
    assert [one.feed.kind for one in found] == ['odometry', 'depth']
    assert times_by_owner(found) == {'T': list(range(12))}
    with pytest.raises(InputError, match='may be /sea/A/fix or /sea/B/fix'):
        read_feeds(bag, [Feed('position', 'A', 'fix')])


def test_a_missing_topic_is_answered_with_those_that_would_do(bag):
    with pytest.raises(InputError, match=r'no topic /odom .*\n  /sea/boat/odom \(nav_msgs\S*$'):
        read_feeds(bag, [Feed('odometry', 'T', '/odom')])
