import numpy as np
import pytest
from support.surveys import LINE, LOOP, NOISE, PLACES, TIMES, errors, known, pair_log, track_log

from rangefix import InputError, Measurements, survey

TRACK = TIMES, 'boat', LOOP


def test_a_loop_places_the_anchors_and_learns_the_scale_and_offset():
    log = track_log(scale=1.04, offset=0.8)
    log.range = log.range.copy()
    log.range[(log.anchor == 'C') & (log.time < 60)] += 3.0
    log.range[::37] = 500.0
    found = survey(log, track=TRACK)
    assert set(found.status) == {'ok'} and errors(found).max() < NOISE
    assert (errors(found) < 4 * found.sigmas).all() and found.sigmas.max() < NOISE
    assert (found.model.scale, found.model.offset_m) == pytest.approx((1.04, 0.8), rel=0.03)


def test_the_wiggles_of_a_noisy_straight_track_do_not_choose_a_side():
    noisy = LINE + 2 * NOISE * np.random.default_rng(1).normal(size=LINE.shape)
    found = survey(track_log(LINE), track=(TIMES, 'boat', noisy))
    assert set(found.status) == {'ambiguous'}
    assert found.rivals[:, 1] + found.anchors.positions[:, 1] == pytest.approx([30] * 6, abs=0.5)
    assert 'Take the target north or south' in found.advice[0]


def test_ranges_between_anchors_and_one_known_settle_a_straight_track():
    log = Measurements.concatenate([track_log(LINE), pair_log()])
    found = survey(log, known('D'), (TIMES, 'boat', LINE))
    assert found.status == ('known',) + ('ok',) * 5 and errors(found).max() < 3 * NOISE


def test_a_level_track_leaves_above_and_below_open():
    places = {name: (*place, -30 - place[0] / 10) for name, place in PLACES.items()}
    level = np.column_stack([LOOP, np.zeros(len(LOOP))])
    log = track_log(level, places)
    found = survey(log, track=(TIMES, 'boat', level))
    assert set(found.status) == {'ambiguous'} and '--side below' in found.advice[0]
    found = survey(log, track=TRACK, side='below')
    assert set(found.status) == {'ok'} and errors(found, places).max() < 3 * NOISE


def test_anchors_in_the_plane_of_the_track_have_a_weak_height():
    level = np.column_stack([LOOP, np.zeros(len(LOOP))])
    places = {name: (*PLACES[name], 0) for name in 'ACE'}
    found = survey(track_log(level, places), track=(TIMES, 'boat', level))
    assert 'ok' not in found.status and not found.unplaced
    assert (errors(found, places) < 3 * found.sigmas).all() and found.sigmas.max() < 3
    assert '--anchor-height' in found.advice[0]


def test_a_circle_round_an_anchor_gives_one_range_and_is_no_wrong_clock():
    circle = 30 * np.column_stack([np.cos(TIMES / 40), np.sin(TIMES / 40)]) + (3, 4)
    found = survey(Measurements(TIMES, 'boat', 'A', 30.0), track=(TIMES, 'boat', circle))
    assert found.anchors.positions[0] == pytest.approx((3, 4), abs=0.01)


def test_the_target_may_stand_in_either_column():
    log = track_log()
    turned = Measurements(log.time, log.anchor, log.target, log.range)
    assert survey(turned, track=TRACK).anchors == survey(log, track=TRACK).anchors


def test_no_line_is_drawn_across_a_dropout_of_the_track(caplog):
    kept = (TIMES < 60) | (TIMES > 170)
    found = survey(track_log(), track=(TIMES[kept], 'boat', LOOP[kept]))
    assert errors(found).max() < NOISE and 'left out 666 of 1,800 readings' in caplog.text


@pytest.mark.parametrize('shift', [18.0, -3600.0, 86400.0])
def test_another_clock_is_refused_with_the_shift_that_mends_it(shift):
    track = TIMES - shift, 'boat', LOOP
    with pytest.raises(InputError, match='different clocks') as refusal:
        survey(track_log(), track=track)
    told = float(str(refusal.value).split()[-1])
    assert told == pytest.approx(shift, abs=0.1)
    assert errors(survey(track_log(), track=track, track_shift=told)).max() < 2 * NOISE


def test_a_latency_is_corrected(caplog):
    found = survey(track_log(), track=(TIMES + 0.8, 'boat', LOOP))
    assert errors(found).max() < 2 * NOISE and "s to the track's times" in caplog.text


WANDER = 30 + np.cumsum(np.random.default_rng(3).normal(size=(300, 2)), axis=0)


@pytest.mark.parametrize(
    ('log', 'track', 'cause'),
    [
        (track_log(), (TIMES + 86400, 'boat', WANDER), 'same day'),
        (track_log(), (TIMES, 'boat', WANDER), 'do not follow the track'),
        (track_log(), (TIMES, 'ship', LOOP), "none of the track's targets"),
        (track_log(), (0, 'boat', LOOP), 'all at one time'),
        (track_log(), (TIMES[:5], 'boat', LOOP), 'one length'),
        (track_log(), (TIMES, 'boat', LOOP * np.nan), 'no row with'),
        (track_log(), (0, 'boat', (3, 4)), 'fit no layout'),
        (track_log(scale=1 / 0.3048), TRACK, 'unit'),
        (track_log(scale=1000), TRACK, 'unit'),
        (track_log(), LOOP, 'three columns'),
    ],
)
def test_bad_input_is_refused_with_its_cause(log, track, cause):
    with pytest.raises(InputError, match=cause):
        survey(log, track=track)
