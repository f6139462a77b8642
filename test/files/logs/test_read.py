import io
import math

import numpy as np
import pytest
from support.tables import rows_of, save

from rangefix import Anchors, InputError, Measurements
from rangefix.files.logs.columns import LogLayout
from rangefix.files.logs.read import read_log
from rangefix.files.logs.write import LogWriter, write_log

WIDE_ROWS = [(0, 'T', 'A1', 5), (0, 'T', 'A2', 6), (1, 'T', 'A2', 7)]


def read(tmp_path, text, anchor_ids=(), **layout):
    anchors = Anchors(anchor_ids, np.zeros((len(anchor_ids), 2)))
    return list(read_log(save(tmp_path / 'log.csv', text), LogLayout(**layout), anchors))


@pytest.mark.parametrize(
    ('text', 'layout'),
    [
        ('time,tag,A1,A2\n0,T,5,6\n1,T,,7\n', {}),
        ('time,tag,range_A1,Distance to A2\n0,T,5,6\n1,T,n/a,7\n', {}),
        ('time,tag,A1 range (mm),A2_cm,note\n0,T,5000,600,x\n1,T,-,700,y\n', {}),
        (
            'time,A1,A2\n0,500,600\n1,-1,700\n',
            {'unit': 'cm', 'not_heard': ('-1',), 'target_id': 'T'},
        ),
        ('time,tag,A1,A2\n0,T,5,6\n1,T,lost,7\n', {'not_heard': ('lost',)}),
        ('tag,A1,A2\nT,5,6\nT,,7\n', {'columns': ('time=none',)}),
    ],
)
def test_a_column_for_each_anchor(tmp_path, text, layout):
    assert rows_of(read(tmp_path, text, **layout)) == WIDE_ROWS


@pytest.mark.parametrize('ids', [('pier', 'reef'), ('1', '007'), ('C', 'D'), ('pier_n', 'pier_s')])
def test_known_anchors_are_recognised_in_the_header(tmp_path, ids):
    batches = read(tmp_path, f'time,{ids[0]},{ids[1]}\n0,5,6\n', ids)
    assert set(rows_of(batches)) == {(0, 'target', ids[0], 5), (0, 'target', ids[1], 6)}


def test_wide_ranges_and_rssi_pair_up_unless_one_is_declined(tmp_path):
    text = 'time,tag,A1 RTT(mm),A2 RTT(mm),A1 RSS(dBm),A2 (dBm)\n0,T,5000,6000,-70,-80\n'
    (batch,) = read(tmp_path, text)
    assert (batch.range.tolist(), batch.rssi.tolist()) == ([5, 6], [-70, -80])
    assert np.isnan(read(tmp_path, text, columns=('rssi=none',))[0].rssi).all()


@pytest.mark.parametrize(
    ('text', 'layout'),
    [
        ('Zeit;Boje;Anker;Abstand\n1;T;A1;5\n', {'columns': ('time,target,anchor,range',)}),
        ('a,b,c,d\n5,A1,T,1\n', {'columns': ('time=D,target=3', 'anchor=b,range=a')}),
        ('1 x T A1 5\n', {'columns': ('time,-,target,anchor,range',)}),
        ('time,tag,anchor,range\n1,T,A1,5\n', {'target_id': 'unused', 'anchor_id': 'unused'}),
        ('time,range\n1,5\n', {'target_id': 'T', 'anchor_id': 'A1'}),
        (
            'time,tag,anchor,range,better\n1,T,A1,9,5000\n',
            {'columns': ('range=better',), 'unit': 'mm'},
        ),
    ],
)
def test_options_name_what_cannot_be_known(tmp_path, text, layout):
    assert rows_of(read(tmp_path, text, **layout)) == [(1, 'T', 'A1', 5)]


@pytest.mark.parametrize(
    ('text', 'columns', 'advice'),
    [
        ('time,who,anchor,range\n1,T,A1,5\n', '', 'no target column.*--target-id'),
        ('time,boat,A1,A2\n1,T,5,6\n', '', 'no target column.*--columns target=NAME'),
        ('time,tag,range\n1,T,5\n', '', 'no anchor column.*--anchor-id'),
        ('tag,anchor,range\nT,A1,5\n', '', 'no time column.*--columns time=none'),
        ('1,T,A1,5\n', '', 'no header.*--columns time,target,anchor,range'),
        ('time,tag,anchor,range\n1,T,A1,5\n', 'range=rnage', "no 'rnage' column"),
        ('time,tag,anchor,range\n1,T,A1,5\n', 'speed=4', "'speed' is not one of time, target"),
    ],
)
def test_a_missing_column_comes_with_the_option_to_give(tmp_path, text, columns, advice):
    with pytest.raises(InputError, match=advice):
        read(tmp_path, text, columns=(columns,))


def test_a_column_that_is_no_known_anchor_is_named(tmp_path, caplog):
    read(tmp_path, 'time,tag,pier,reef\n0,T,5,6\n', ('pier',))
    assert "not taken for an anchor: column 'reef'" in caplog.text


def test_columns_of_negative_numbers_are_signal_strengths(tmp_path):
    batches = read(tmp_path, 'time,tag,A1,A2\n0,T,-70,-101.5\n')
    assert rows_of(batches, 'rssi') == [(0, 'T', 'A1', -70), (0, 'T', 'A2', -101.5)]


def test_a_first_row_is_not_taken_for_a_header_because_its_target_is_called_tag(tmp_path):
    batches = read(tmp_path, 'tag,A1,1,5\ntag,A2,2,6\n', columns=('target,anchor,time,range',))
    assert rows_of(batches) == [(1, 'tag', 'A1', 5), (2, 'tag', 'A2', 6)]


def test_sigma_shares_the_unit_of_the_range(tmp_path):
    (batch,) = read(tmp_path, 'time,tag,anchor,range_mm,sigma\n1,T,A1,5000,100\n')
    assert batch.sigma.tolist() == [0.1]


def test_ranges_under_an_unusual_name_are_not_passed_over_in_silence(tmp_path, caplog):
    read(tmp_path, 'time,tag,anchor,rssi,raw_dist\n1,T,A1,-70,5\n')
    assert '--columns range=5' in caplog.text


def test_ids_stay_text_unless_plainly_saved_as_floats(tmp_path):
    text = 'time,tag,anchor,range\n1,007,10.0,5\n2,1.0,2.0,5\n'
    text += '3,2.000000e+00,010,5\n4,1e3,NA,5\n5,="07",2,5\n'
    ids = [row[1:3] for row in rows_of(read(tmp_path, text, ('10', '2', '2.0')))]
    assert ids == [('007', '10'), ('1.0', '2.0'), ('2', '010'), ('1e3', 'NA'), ('07', '2')]


def test_a_written_log_reads_back_exactly(tmp_path):
    log = Measurements(
        [1733053256.748357, 1733053256.748358, 1733053257],
        ['=1+1', 'a, "b"', '# 3'],
        ['007', '-5', 'nan'],
        range=[math.pi, np.nan, -4500],
        rssi=[np.nan, np.nan, -70],
    )
    write_log([log[:2], log[2:]], tmp_path / 'log.csv')
    (back,) = read_log(tmp_path / 'log.csv')
    for column in Measurements.__slots__:
        np.testing.assert_array_equal(getattr(back, column), getattr(log, column))
    assert (tmp_path / 'log.csv').read_text().startswith('time,target,anchor,range,rssi\n')


def test_rows_are_written_as_they_arrive():
    stream = io.StringIO()
    LogWriter(stream, ('rssi',)).write(Measurements(1.5, 'T', 'A1', rssi=-70))
    assert stream.getvalue() == 'time,target,anchor,rssi\n1.5,T,A1,-70.0\n'
