import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from track_support import SIX, Voyage, circling, miss, on_links, scattered

from rangefix import Anchors, InputError, Localizer, Measurements, Settings, Status
from rangefix.engine.stream.replay import replay
from rangefix.settings import METHODS
from rangefix.sim.recording import record
from rangefix.sim.scenes import make_scene

HERE = (30, 40)


def sea(seconds=14):
    scene = make_scene('sea', 1, target_count=4)
    log = record(scene, seconds)[0]
    return scene.anchors, log[np.argsort(log.time, kind='stable')]


def table(steps):
    """Positions, covariance traces and verdicts, for comparing runs."""
    fixes = [fix for step in steps for fix in step]
    return np.array([(*f.position[:2], np.trace(f.covariance), f.corrupted) for f in fixes])


def test_a_fix_uses_nothing_stamped_after_it():
    anchors, log = sea()
    informed, blind = Localizer(anchors), Localizer(anchors)
    informed.add(log)
    blind.add(log[log.time <= 6])
    np.testing.assert_array_equal(table([informed.fixes(6)]), table([blind.fixes(6)]))


def test_batches_and_the_order_of_arrival_change_nothing():
    anchors, log = sea()
    whole = list(replay(Localizer(anchors), [log]))
    pieces = replay(Localizer(anchors), (log[row : row + 7] for row in range(0, len(log), 7)))
    shuffled = Localizer(anchors)
    shuffled.add(log[np.random.default_rng(0).permutation(len(log))])
    np.testing.assert_array_equal(table(pieces), table(whole))
    np.testing.assert_array_equal(table(shuffled.fixes(s[0].time) for s in whole), table(whole))


@settings(max_examples=6)
@given(st.floats(0, 2 * np.pi), st.floats(-6e6, 6e6), st.permutations(range(8)))
def test_moving_turning_and_reordering_the_anchors_changes_only_the_frame(angle, shift, order):
    anchors, log = sea(10)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    moved = Anchors([anchors.ids[n] for n in order], anchors.positions[order] @ turn.T + shift)
    before, after = (table(replay(Localizer(a), [log])) for a in (anchors, moved))
    np.testing.assert_allclose(after[:, :2], before[:, :2] @ turn.T + shift, rtol=0, atol=0.01)
    np.testing.assert_allclose(after[:, 2:], before[:, 2:], rtol=0.01)


coordinates = st.sampled_from([0.0, 1.0, 50.0]) | st.floats(-1e8, 1e8)
readings = st.floats(0, 200) | st.floats(-100, 0) | st.floats()


@pytest.mark.filterwarnings('error')
@settings(max_examples=60, phases=[Phase.generate])  # shrinking takes minutes
@given(
    st.integers(2, 3).flatmap(lambda r: st.lists(st.tuples(*[coordinates] * r), max_size=6)),
    st.lists(
        st.tuples(
            st.floats(0, 4), st.sampled_from('TU'), st.sampled_from('012345TU'), *[readings] * 3
        ),
        min_size=10,
        max_size=50,
    ),
    st.sampled_from(['robust'] * 4 + list(METHODS)),
    st.booleans(),
)
def test_no_input_gives_a_nan_or_a_traceback(positions, rows, method, only_rssi):
    anchors = Anchors(map(str, range(len(positions))), positions)
    localizer = Localizer(anchors, Settings(method=method))
    for time, target, anchor, distance, sigma, rssi in rows:
        localizer.add(
            Measurements(time, target, anchor, np.nan if only_rssi else distance, sigma, rssi)
        )
    for time in (1, 2, 3, 4, 30):
        for fix in localizer.fixes(time):
            assert np.isfinite(fix.score)
            if fix.status == Status.NO_FIX:
                assert fix.reason
            else:
                assert np.isfinite([*fix.position, fix.protection_radius]).all()
                assert np.linalg.eigvalsh(fix.covariance)[0] > 0
    assert localizer.health().received == len(rows)


def test_targets_appear_when_heard_and_expire_when_long_silent():
    voyage = Voyage(expiry=30.0)
    assert list(voyage.run(3, {'old': (70, 20)})) == ['old']
    assert list(voyage.run(28, {'new': HERE})) == ['old', 'new']
    fixes = voyage.run(5, {'new': HERE})
    assert list(fixes) == ['new']
    assert miss(fixes['new'], HERE) < 0.3


def test_a_flood_of_ids_meets_the_limit_and_spares_the_tracks(caplog):
    voyage = Voyage(max_targets=5)
    voyage.run(3, {'T': HERE})
    voyage.localizer.add(Measurements(3.5, [f'x{n}' for n in range(100)], 'A1', 5.0))
    fixes = voyage.run(2, {'T': HERE})
    assert len(fixes) == 5
    assert miss(fixes['T'], HERE) < 0.3
    assert voyage.localizer.health().dropped == {'too many targets': 96}
    assert caplog.text.count('max_targets') == 1


def test_memory_does_not_grow_with_the_length_of_a_run():
    import pickle

    voyage, sizes = Voyage(), []
    for _ in range(70):
        voyage.run(10, {'T': circling})
        sizes.append(len(pickle.dumps(voyage.localizer)))
    assert max(sizes[-15:]) < 1.05 * max(sizes[-30:-15])  # notes come and go between lessons


def test_a_clock_that_jumps_back_starts_a_lap_like_the_first():
    anchors, log = sea()
    localizer, laps = Localizer(anchors), []
    for _ in range(2):
        laps.append([])
        for time in range(1, 15):
            localizer.add(log[(log.time > time - 1) & (log.time <= time)])
            laps[-1].append(localizer.fixes(time))
    np.testing.assert_array_equal(*map(table, laps))


def test_odd_stamps(caplog):
    voyage = Voyage()
    voyage.time = 1000.0
    voyage.run(3, {'T': HERE})
    stamps = [1002.8, 0.0, 3e9, 900.0, np.nan]
    voyage.localizer.add(Measurements(stamps, ['late', 'zero', 'T', 'T', 'T'], 'A1', 50.0), 1003.1)
    fixes = voyage.run(1, {'T': HERE})
    assert (fixes['late'].links, fixes['zero'].links, fixes['T'].status) == (1, 1, Status.OK)
    dropped = voyage.localizer.health().dropped
    assert dropped == {'stamped in the future': 1, 'too late': 1, 'no time': 1}
    assert 'stamp of 0' in caplog.text


def test_a_time_that_is_no_number_is_refused():
    with pytest.raises(InputError, match='time'):
        Localizer(SIX).fixes(np.nan)


@pytest.mark.parametrize('method', METHODS)
def test_anchors_can_be_added_moved_and_removed_while_it_runs(method):
    voyage = Voyage(method=method, noise=0.02)
    voyage.run(6, {'T': HERE})
    del voyage.places['A1']
    voyage.places |= {'A2': np.array([120.0, 10.0]), 'new': np.array([40.0, 130.0])}
    voyage.localizer.anchors = Anchors(voyage.places, list(voyage.places.values()))
    fix = voyage.run(8, {'T': HERE})['T']
    assert miss(fix, HERE) < 0.2
    assert (fix.links, fix.corrupted) == (6, False)


def test_settings_can_change_while_it_runs():
    voyage = Voyage()
    velocity = voyage.run(20, {'T': circling})['T'].velocity
    voyage.localizer.settings = Settings(window=5.0)
    np.testing.assert_allclose(voyage.run(1, {'T': circling})['T'].velocity, velocity, atol=0.5)
    voyage.localizer.settings = Settings(method='least-squares', window=0.5)
    assert miss(voyage.run(1, {'T': circling})['T'], circling(voyage.time)) < 0.5


def test_alpha_flags_exactly_that_many():
    voyage = Voyage(alpha=2)
    fixes = voyage.run(8, scattered(6), error=on_links(20, ('T4', 'A2')))
    assert all(sum(fix.corrupted for fix in step.values()) == 2 for step in voyage.history)
    assert fixes['T4'].corrupted
    assert max(fixes.values(), key=lambda fix: fix.score).target == 'T4'


def test_the_papers_method_finds_and_places_a_corrupted_node():
    angles = np.linspace(0, 2 * np.pi, 10, endpoint=False)
    ring = Anchors('abcdefghij', 50 + 60 * np.column_stack([np.cos(angles), np.sin(angles)]))
    voyage, nodes = Voyage(ring, method='l1'), scattered(5)
    fixes = voyage.run(6, nodes, error=on_links(20, ('T1', 'c')))
    assert [fix.target for fix in fixes.values() if fix.corrupted] == ['T1']
    assert fixes['T1'].rejected == ('c',)
    assert miss(fixes['T1'], nodes['T1']) < 0.5


def test_ranges_come_first_and_rssi_fills_in(caplog):
    from rangefix.model import CC2538_DEFAULTS

    localizer, point = Localizer(SIX), np.array(HERE)
    distances = np.linalg.norm(SIX.positions - point, axis=1)
    rssi = CC2538_DEFAULTS.path_loss.rssi_dbm(distances)
    for time in range(5):
        localizer.add(Measurements(time, 'both', SIX.ids, distances))
        for target in ('both', 'rssi'):
            localizer.add(Measurements(time, target, SIX.ids, rssi=rssi))
        both, by_rssi = localizer.fixes(time)
    assert miss(both, point) < 0.01 and miss(by_rssi, point) < 8
    assert np.trace(both.covariance) < 1 < np.trace(by_rssi.covariance)
    assert caplog.text.count('no RSSI model') == 1


def test_health_gives_rates_losses_silence_and_clock_offsets():
    localizer, rng = Localizer(SIX), np.random.default_rng(0)
    distances = np.linalg.norm(SIX.positions - HERE, axis=1)
    for time in range(100, 160):
        rows = Measurements(time + np.array([0, 0, 0, -2, 0, 0]), 'T', SIX.ids, distances)
        localizer.add(rows[rng.random(6) >= [0, 0.5, 1, 0, 0, 0]], arrival=time)
        localizer.fixes(time)
    steady, lossy, silent, slow, *_ = localizer.health().anchors
    assert (steady.state, steady.loss, steady.clock_offset_s) == ('ok', 0, 0)
    assert steady.rate_hz == pytest.approx(1, abs=0.05)
    assert lossy.loss == pytest.approx(0.5, abs=0.15)
    assert (silent.state, silent.loss) == ('silent', 1)
    assert slow.clock_offset_s == pytest.approx(-2)
