"""Bags of the voyages in support.clocks, through the command line."""

import csv

import numpy as np
import pytest
from support.bags import record
from support.clocks import START, boat_at, voyage
from support.tables import LAYOUT_B

from rangefix.cli.main import main
from rangefix.files.bags.read import read_bag
from rangefix.files.bags.typestores import own_typestore
from rangefix.files.logs.write import write_log
from rangefix.measurements import Measurements
from rangefix.messages.convert import Composer


def bag_of(path, rows, received, latency=None):
    """With a `latency`, it also holds the fixes of a localizer that waited so long."""
    store = own_typestore()
    composer = Composer(store.types.__getitem__)
    messages = [('/ranges', time, composer.ranges(rows[n])) for n, time in enumerate(received)]
    if latency is not None:
        messages.insert(0, ('/fixes', received[0], composer.fixes(received[0] - latency, [])))
    return record(path, messages, store)


def locate(log, folder):
    anchors, output = folder / 'anchors.csv', folder / 'fixes.csv'
    anchors.write_text('anchor,x,y\n' + ''.join(f'{a},{x},{y}\n' for a, (x, y) in LAYOUT_B.items()))
    assert main(['locate', log, '--anchors', anchors, '-o', output]) == 0
    return list(csv.DictReader(output.read_text().splitlines()))


def everywhere(fault):
    return dict.fromkeys(LAYOUT_B, fault)


@pytest.mark.parametrize(
    ('faults', 'latency'),
    [
        ({'clocks': {'A2': lambda t: 60}}, None),
        ({'clocks': {'A2': lambda t: -2}}, None),
        ({'clocks': {'A2': lambda t: -30 * (t > 20)}}, None),
        ({'clocks': everywhere(lambda t: -60)}, 0.3),
        ({'clocks': everywhere(lambda t: -2)}, 0.3),
        ({'delays': {'A2': lambda t, rng: 2}}, None),
        ({'delays': everywhere(lambda t, rng: 2)}, None),
        ({'delays': everywhere(lambda t, rng: 2)}, 3),
    ],
)
def test_a_bag_is_corrected_as_the_live_node_would(tmp_path, capsys, faults, latency):
    fixes = locate(bag_of(tmp_path / 'bag', *voyage(**faults), latency), tmp_path)
    settled = [fix for fix in fixes if START + 10 < float(fix['time']) < START + 49]
    errors = [boat_at(float(f['time'])) - (float(f['x']), float(f['y'])) for f in settled]
    assert len(settled) > 70 and np.sqrt(2 * np.mean(np.square(errors))) < 0.25
    assert capsys.readouterr().err.count('the clock that stamps') == ('clocks' in faults)


@pytest.mark.parametrize(
    'receipt',
    [
        pytest.param(lambda arrivals: arrivals + 86400, id='recorded again from a replay'),
        pytest.param(lambda arrivals: START + 1e6 + (arrivals - START) / 6, id='on the wall clock'),
        pytest.param(lambda arrivals: arrivals // 2 * 2, id='on a fast simulated clock'),
    ],
)
def test_a_recorder_on_another_clock_changes_no_stamp(tmp_path, receipt):
    rows, arrivals = voyage()
    read = Measurements.concatenate([*read_bag(bag_of(tmp_path / 'bag', rows, receipt(arrivals)))])
    assert sorted(read.time) == pytest.approx(sorted(rows.time), abs=1e-6, rel=0)


def test_a_table_names_the_receiver_whose_clock_is_an_hour_ahead(tmp_path, capsys):
    write_log([voyage(clocks={'A2': lambda t: 3600})[0]], tmp_path / 'log.csv')
    locate(tmp_path / 'log.csv', tmp_path)
    said = ' '.join(capsys.readouterr().err.split())
    assert 'suspect A2' in said and 'clock seems to be 3,600.0 s ahead' in said
    assert 'silent' not in said
