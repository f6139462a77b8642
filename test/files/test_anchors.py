from pathlib import Path

import numpy as np
import pytest
import yaml
from support.tables import save

from rangefix import Anchors, Datum, InputError
from rangefix.files.anchor_parameters import anchors_from_parameters, parameters_of
from rangefix.files.anchors import read_anchors, write_anchors

AWKWARD = Anchors(
    ['007', 'no', '=A1', 'pier 2', '0012.4b00.060d.b21a', 'Bøje', 'a: "b"'],
    np.arange(14).reshape(7, 2) * [1e-7, 1 / 3],
)


@pytest.mark.parametrize('name', ['anchors.csv', 'anchors.yaml', 'ANCHORS.YML'])
def test_written_anchors_read_back_exactly(tmp_path, name):
    write_anchors(AWKWARD, tmp_path / name)
    assert read_anchors(tmp_path / name) == AWKWARD


@pytest.mark.parametrize('size', [2, 3])
@pytest.mark.parametrize('name', ['anchors.csv', 'anchors.yaml'])
def test_anchors_with_a_datum_are_written_in_degrees(tmp_path, name, size):
    datum = Datum(-16.8, 179.99, 5)
    anchors = Anchors(['A', 'B'], np.array([[9000, 40, 2], [-30, 5000, -8]])[:, :size], datum)
    write_anchors(anchors, tmp_path / name)
    assert '-179.92' in (tmp_path / name).read_text()
    back = read_anchors(tmp_path / name, datum=datum if name.endswith('csv') else None)
    assert back.positions == pytest.approx(anchors.positions, abs=1e-4)


def test_the_parameter_file_has_the_types_that_ros_needs(tmp_path):
    write_anchors(AWKWARD, tmp_path / 'anchors.yaml')
    written = yaml.safe_load((tmp_path / 'anchors.yaml').read_bytes())['/**']['ros__parameters']
    assert written['anchors']['ids'] == list(AWKWARD.ids)
    assert written['anchors']['no'] == {'position': AWKWARD.positions[1].tolist()}
    assert anchors_from_parameters(parameters_of(AWKWARD)) == AWKWARD


@pytest.mark.parametrize(
    'body',
    [
        'anchors: {ids: [12, 007], 12: {position: [0, 10.5]}, 007: {position: [1e2, -3]}}',
        "{anchors.12.position: [0, 10.5], anchors.007.position: '100, -3', rate: 5}",
        'anchors: {ids: [12, 007], 12.position: [0, 10.5], 007.position: [100, -3], '
        '9.position: [1, 1]}',
    ],
)
def test_parameters_work_as_people_type_them(tmp_path, body):
    path = save(
        tmp_path / 'node.yaml', f'boat:\n  localizer:\n    ros__parameters:\n      {body}\n'
    )
    assert read_anchors(path) == Anchors(['12', '007'], [[0, 10.5], [100, -3]])


def test_the_parameter_file_in_the_docs(tmp_path):
    page = (Path(__file__).parents[2] / 'docs' / 'reference' / 'files.md').read_text('utf-8')
    anchors = read_anchors(save(tmp_path / 'a.yaml', page.split('```yaml')[1].split('```')[0]))
    assert anchors.ids == ('A1', 'A2', '12')
    assert anchors.positions[2] == pytest.approx([981, 557], abs=1)


def test_a_chart_gives_the_same_anchors_as_decimal_degrees(tmp_path):
    decimal = read_anchors(
        save(tmp_path / 'a.csv', 'anchor,lat,lon\nA,54.5,-10.25\nB,54.51,-10.2\n')
    )
    charts = {
        'b.csv': "Name;Latitude;Longitude\nA;54°30'N;010°15'W\nB;54°30,6'N;010°12'W\n".encode(
            'cp1252'
        ),
        'c.csv': 'id,lat (°N),lon (°W)\nA,54°30\'00",10°15\'00"\nB,54°30\'36",10°12\'00"\n',
        'd.yaml': 'anchors:\n  geodetic: true\n  A: {position: [54 30 N, 10 15 W]}\n'
        '  B: {position: [54.51, -10.2]}\n',
    }
    for name, text in charts.items():
        anchors = read_anchors(save(tmp_path / name, text))
        assert anchors.datum == decimal.datum == Datum(54.5, -10.25)
        assert anchors.positions == pytest.approx(decimal.positions, abs=1e-6)


@pytest.mark.parametrize(
    ('text', 'position'),
    [
        (',x,y,z\nA,1,2,3\n', [1, 2, 3]),
        ('Station,Easting (km),Northing (km),Depth (cm)\nA,1,2,300\n', [1000, 2000, -3]),
        ('anchor,x,y,z\nA,1,2,\n', [1, 2]),
        ('anchor,x,y\nA,1,2\nTotal,1,2\n', [1, 2]),
    ],
)
def test_other_columns(tmp_path, text, position):
    assert read_anchors(save(tmp_path / 'anchors.csv', text)) == Anchors(['A'], [position])


def test_degrees_under_x_and_y_are_pointed_out(tmp_path, caplog):
    read_anchors(save(tmp_path / 'a.csv', 'id,x,y\nA,54.1,10.5\nB,54.101,10.5\nC,54.1,10.502\n'))
    assert 'call the columns lat and lon' in caplog.text


@pytest.mark.parametrize(
    ('name', 'text', 'cause'),
    [
        ('a.csv', 'anchor,x,y\nA,1,2\nB,1,?\n', r"line 3: '\?' is not a number, in column 'y'"),
        ('a.csv', 'anchor,x,y\nA,1,2\nA,3,4\n', "'A' is listed 2 times"),
        ('a.csv', 'anchor,x,y,z\nA,1,2,3\nB,3,4,\n', "'A' has a height and 'B' has none"),
        ('a.csv', 'anchor,lat\nA,1\n', 'no lon column'),
        ('a.csv', 'anchor,x,y\n', 'lists no anchors'),
        ('a.csv', 'anchor,x,y\n' + ''.join(f'A{n},1,2\n' for n in range(257)), 'limit of 256'),
        ('a.yaml', 'anchors: {ids: [A]}', r'anchors.A.position must be \[x, y\].*not set'),
        ('a.yaml', 'anchors: {A: {position: [1, b]}}', r'not \[1, b\]'),
        ('a.yaml', 'anchors: {A: {postion: [1, 2]}}', 'anchors.A.postion is none of'),
    ],
    ids=lambda value: value[:30],
)
def test_no_anchor_is_ever_skipped(tmp_path, name, text, cause):
    with pytest.raises(InputError, match=f'{name}.*{cause}'):
        read_anchors(save(tmp_path / name, text))
