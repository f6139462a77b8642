"""The live schedule, with the real engine and both clocks in the test's hands."""

import numpy as np
import pytest

from rangefix import Localizer, Settings
from rangefix.engine.stream.replay import replay
from rangefix.nodes.localizer import pacing
from rangefix.nodes.localizer.pacing import Pacer
from rangefix.sim.recording import record
from rangefix.sim.scenes import make_scene

START = 1.7e9


@pytest.fixture(scope='module')
def scene():
    return make_scene(target_count=2)


@pytest.fixture(scope='module')
def log(scene):
    rows, _ = record(scene, 10)
    rows.time = np.round(rows.time + START, 6)
    return rows


class Live:
    def __init__(self, anchors, max_delay_s=None, **settings):
        self.published, self.wall = [], 0.0
        self.engine = Localizer(anchors, Settings(**settings))
        self.pacer = Pacer(self.engine, lambda time, fixes: self.published.append((time, fixes)))
        self.pacer.latency_s, self.pacer.max_delay_s = 0.3, max_delay_s

    def play(self, log, speed=1.0, delay_s=0.0, start=START, end=START + 11):
        """The rows come `delay_s` of real time after the clock has passed their stamps."""
        clock, sent = start, 0
        while clock - delay_s * speed < end + speed * 0.05:
            due = int(np.searchsorted(log.time, clock - delay_s * speed, side='right'))
            self.pacer.receive(log[sent:due], self.wall)
            self.pacer.read_clock(min(clock, end), self.wall)
            self.wait(0.05)
            clock, sent = clock + speed * 0.05, due

    def wait(self, seconds):
        self.wall += seconds
        while self.pacer.step(self.wall):
            pass

    @property
    def times(self):
        return [time - START for time, _ in self.published]


def as_rows(steps):
    return [(f.time, *f.position) for fixes in steps for f in fixes if f.time <= START + 10]


@pytest.mark.parametrize(
    ('speed', 'delay_s', 'rate'), [(1, 0.2, 2), (0.5, 0, 3), (20, 0.2, 2), (1000, 0.1, 0.7)]
)
def test_fixes_equal_those_of_an_offline_run(scene, log, speed, delay_s, rate):
    live = Live(scene.anchors, rate=rate)
    live.play(log, speed, delay_s)
    live.wait(1)
    offline = as_rows(replay(Localizer(scene.anchors, Settings(rate=rate)), [log]))
    assert len(offline) > 10
    np.testing.assert_array_equal(as_rows(fixes for _, fixes in live.published), offline)


def test_rows_that_come_around_a_jump_back_go_to_their_own_lap(scene, log):
    live = Live(scene.anchors)
    is_first, is_last = log.time < START + 1, log.time > START + 9
    live.play(log[~is_last], speed=100)
    live.pacer.receive(log[is_last], live.wall)
    live.pacer.receive(log[is_first], live.wall)
    live.play(log[~is_first])
    second = 1 + int(np.argmin(np.diff(live.times)))
    steps = [fixes for _, fixes in live.published]
    assert len(as_rows(steps[:second])) > 30
    np.testing.assert_array_equal(as_rows(steps[:second]), as_rows(steps[second:]))


def test_a_leap_forward_is_not_ticked_through_once_all_targets_have_expired(scene, log):
    live = Live(scene.anchors, expiry=5)
    live.play(log, speed=10)
    live.pacer.read_clock(START + 1e6, live.wall)
    live.wait(1)
    assert len(live.times) < 50 and live.times[-1] == 1e6 - 0.5
    assert live.pacer.skipped_fixes == 0


@pytest.mark.parametrize(('max_delay_s', 'skipped'), [(None, 0), (2.0, 11)])
def test_a_stall_is_caught_up_on_in_a_replay_but_skipped_in_real_time(
    scene, log, max_delay_s, skipped
):
    live = Live(scene.anchors, max_delay_s)
    live.play(log[log.time < START + 4], end=START + 4)
    live.pacer.read_clock(START + 10, live.wall)
    live.wait(1)
    assert live.times[-1] == 9.5 and live.pacer.skipped_fixes == skipped
    assert np.diff(live.times).max() == 0.5 * (skipped + 1)


@pytest.mark.parametrize('step_s', [-3, 3e8])
def test_a_real_clock_that_is_set_costs_neither_the_model_nor_the_fixes(scene, log, step_s):
    live = Live(scene.anchors, max_delay_s=2.0)
    live.play(log[log.time < START + 5], end=START + 5)
    learned, later = live.engine.model.ranges, log[log.time > START + 5]
    live.pacer.follow_step(step_s)
    assert live.engine.model.ranges.noise_m == pytest.approx(learned.noise_m, rel=0.2)
    later.time = later.time + step_s
    live.published.clear()
    live.play(later, start=START + 5 + step_s, end=START + 10 + step_s)
    assert np.allclose(np.diff(live.times), 0.5) and live.times[0] <= 5.5 + step_s
    assert {fix.status.value for fix in live.published[-1][1]} == {'ok'}
    assert live.pacer.skipped_fixes == 0


def test_what_waits_is_bounded_even_in_a_replay(scene, log, monkeypatch):
    monkeypatch.setattr(pacing, 'MOST_ROWS_WAITING', 20)
    live = Live(scene.anchors)
    for _ in range(3):
        live.pacer.receive(log, live.wall)  # no clock has come yet
    assert live.pacer.shed_rows == 2 * len(log)
    live.pacer.read_clock(START + 10, live.wall)
    live.wait(1)
    assert live.times == [9.5]


def test_the_grid_follows_a_change_of_rate(scene, log):
    live = Live(scene.anchors, rate=1)
    live.play(log[log.time < START + 3], end=START + 3.4)
    live.wait(1)
    live.engine.settings = Settings(rate=4)
    live.pacer.read_clock(START + 4.4, live.wall)
    live.wait(1)
    assert live.times[-6:] == [2, 3, 3.25, 3.5, 3.75, 4]
