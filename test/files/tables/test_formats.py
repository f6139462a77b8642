import bz2
import gzip
import io
import json
import lzma
import pickle
import re
import tarfile
import zipfile
from datetime import date, datetime, time

import numpy as np
import openpyxl
import pytest
from support.tables import rows_of, save

from rangefix import InputError
from rangefix.cli.common.areas import polygon_datum
from rangefix.files.anchors import read_anchors
from rangefix.files.atomic import check_output
from rangefix.files.logs.columns import LogLayout
from rangefix.files.logs.read import read_log
from rangefix.files.truth import read_truth

CSV = b'time,target,anchor,range\n1.5,target,A1,5.125\n1.5,target,007,105.5\n'
ROWS = [(1.5, 'target', '007', 105.5), (1.5, 'target', 'A1', 5.125)]
OBJECTS = [
    {'time': 1.5, 'anchor': 'A1', 'range': 5.125},
    {'range': 105.5, 'anchor': '007', 'time': 1.5},
]


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), 'w', zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def saved(book):
    book.save(content := io.BytesIO())
    return content.getvalue()


def log(tmp_path, content, **layout):
    return rows_of(read_log(save(tmp_path / 'log', content), LogLayout(**layout)))


SHEET = [
    ['Harbour trial'],
    [],
    ['time', 'anchor', 'range'],
    [1.5, 'A1', 5.125],
    [1.5, '007', 105.5],
]
LOGS = {
    'gzip': gzip.compress(CSV),
    'joined gzip': gzip.compress(CSV[:30]) + gzip.compress(CSV[30:]),
    'gzip of UTF-16': gzip.compress(CSV.decode().encode('utf-16')),
    'bzip2': bz2.compress(CSV, 1),
    'xz': lzma.compress(CSV),
    'zip': zipped({'run/log.csv': CSV, '__MACOSX/._log.csv': 'x'}),
    'workbook': saved(workbook(notes=[['calm'], ['by', 'me']], log=SHEET)),
    'JSON lines': ''.join(json.dumps(entry) + '\n' for entry in OBJECTS),
    'JSON list': json.dumps(OBJECTS, indent=2),
    'JSON list in one line': json.dumps(OBJECTS),
    'JSON list in an object': json.dumps({'readings': OBJECTS}, indent=1),
    'JSON from a web page': f'```json\n// readings\n{json.dumps(OBJECTS)}\n```\n',
    'JSON rows': json.dumps(SHEET[2:]),
    'JSON by anchor': '{"time": 1.5, "ranges": {"A1": 5.125, "007": 105.5}}\n',
    'JSON with a list a line': '{"header": {"stamp": {"sec": 1, "nanosec": 500000000}}, '
    '"anchors": [{"id": "A1", "dist": 5.125}, {"id": "007", "dist": 105.5}]}\n',
    'key=value': 't=1.5 anchor=A1 range=5.125m\nt=1.5 anchor=007 range=105.500m\n',
    'labels': '1.5 Anchor: A1, Distance (cm): 512.5\n1.5 Anchor: 007, Distance (cm): 10550.0\n',
    'stamped CSV': '00:00:00.1 -> anchor,range\n'
    '00:00:01.5 -> A1,5.125\n00:00:01.5 -> 007,105.500\n',
    'stamped JSON': '[00:00:01.5] {"anchor": "A1", "range": 5.125}\n'
    '[00:00:01.5] {"anchor": "007", "range": 105.5}\n',
}


@pytest.mark.parametrize('kind', LOGS)
def test_a_log_is_known_by_its_content(tmp_path, caplog, kind):
    assert log(tmp_path, LOGS[kind]) == ROWS
    assert not caplog.text


@pytest.mark.parametrize('kind', ['workbook', 'JSON lines'])
def test_typed_numbers_need_no_decimal_mark(tmp_path, kind):
    assert log(tmp_path, LOGS[kind], decimal=',') == ROWS


@pytest.mark.parametrize('gap', ['\t', '\t ', ' ', ', '])
def test_the_arduino_serial_monitor(tmp_path, caplog, gap):
    text = (
        '12:00:00.100 -> ### TAG ###\n12:00:00.900 -> ranging init; 1 device added ! -> short:A1\n'
        '12:00:01.200 -> from: A1\tRange: 5.00 m\tRX power: -80 dBm\n'
        '12:00:01.300 -> from: 1786\tRange: 6.25 m\tRX power: -81.5 dBm\n'
    )
    batches = list(read_log(save(tmp_path / 'monitor.txt', text.replace('\t', gap))))
    assert rows_of(batches) == [(43201.2, 'target', 'A1', 5), (43201.3, 'target', '1786', 6.25)]
    assert [row[3] for row in rows_of(batches, 'rssi')] == [-80, -81.5]
    assert 'skipped 2 unreadable of 4 rows: line 1' in caplog.text


@pytest.mark.parametrize('colour', ['', '\x1b[0;32m'])
@pytest.mark.parametrize(
    ('stamp', 'time'),
    [('[12:00:01.200] ', 43201.2), ('[2025-06-15 12:00:01] ', 1749988801), ('12:00:01 > ', 43201)],
)
@pytest.mark.parametrize(
    'text', ['from: A1\tRange: 5.00 m', '{"anchor": "A1", "range": 5.0}', 'anchor,range\nA1,5.0']
)
def test_any_format_under_a_terminals_stamps_and_colours(tmp_path, colour, stamp, time, text):
    lines = (f'{colour}{stamp}{colour}{line}{colour}\n' for line in text.split('\n'))
    assert log(tmp_path, ''.join(lines)) == [(time, 'target', 'A1', 5)]


@pytest.mark.parametrize(
    ('content', 'warning'),
    [
        ('time,anchor,range\n1,A1,105\n2,A1,10', "line 3: .* '10' may be cut short"),
        ('time,anchor,range\n1,A1,105.25\n2,A1,105.2\0\0\0', "'105.2' may be cut"),
        ('time,anchor,range,rssi\n1,A1,105,-80\n2,A1,10', "'10' may be cut"),
        ('time,range,anchor\n1,5,A12\n2,5,A1', "'A1' may be cut"),
        ('t=1 anchor=A1 range=105 rssi=-80\nt=2 anchor=A1 range=10', "'10' may be cut"),
        ('{"t": 1, "anchor": "A1", "range": 105}\n{"t": 2, "anchor": "A1", "range": 10', 'line 2'),
        (gzip.compress(CSV, 0, mtime=0)[:-11], "lost its end(.|\n)*'105' may be cut"),
    ],
)
def test_a_last_line_that_is_cut(tmp_path, caplog, content, warning):
    assert log(tmp_path, content)
    assert re.search(warning, caplog.text)


def test_cells_as_a_spreadsheet_types_them(tmp_path):
    header = ['Date', 'Time', 'Anchor', 'Range']
    book = workbook(log=[header, [date(2024, 5, 1), time(12, 0, 1, 250_000), 7, 1250]])
    book['log']['C2'].number_format, book['log']['D2'].number_format = '000', '0" cm"'
    assert log(tmp_path, saved(book)) == [(1714564801.25, 'target', '007', 12.5)]
    book = workbook(log=[header[1:], [datetime(2024, 5, 1), 'A1', 5]])
    assert log(tmp_path, saved(book)) == [(1714521600, 'target', 'A1', 5)]


def test_one_of_several_sheets(tmp_path):
    book = workbook(Anchors=[['anchor', 'x', 'y'], ['A1', 1, 2]], Log=SHEET)
    path = save(tmp_path / 'trial.xlsx', saved(book))
    with pytest.raises(InputError, match=r"Anchors, Log; choose one, as in '.*trial.xlsx#Anchors'"):
        read_anchors(path)
    assert read_anchors(f'{path}#anchors').positions.tolist() == [[1, 2]]
    assert rows_of(read_log(f'{path}#Log')) == ROWS
    with pytest.raises(InputError, match='would overwrite'):
        check_output(path, f'{path}#Log')


GPX = """<?xml version="1.0" encoding="ISO-8859-1"?>
<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">
<wpt lat="54.3" lon="-10.1"><ele>0</ele><time>2024-05-01T09:00:00Z</time><name>007</name></wpt>
<wpt lat="54.301" lon="-10.102"><ele>0</ele><name>Bøje</name></wpt>
<trk><name>boat</name><trkseg>
<trkpt lat="54.3" lon="-10.1"><time>2024-05-01T12:00:00Z</time></trkpt>
<trkpt lat="54.301" lon="-10.102"><time>2024-05-01T12:01:00Z</time></trkpt>
</trkseg></trk></gpx>"""
KML = """<kml xmlns="http://www.opengis.net/kml/2.2" xmlns:gx="http://www.google.com/kml/ext/2.2">
<Folder><name>Trial</name>
<Placemark><name>007</name><Point><coordinates>-10.1,54.3,12</coordinates></Point></Placemark>
<Placemark><name>Bøje</name><Point><coordinates> -10.102, 54.301 </coordinates></Point></Placemark>
<Placemark><name>boat</name><gx:Track>
<when>2024-05-01T12:00:00Z</when><when>2024-05-01T12:01:00Z</when>
<gx:coord>-10.1 54.3 0</gx:coord><gx:coord>-10.102 54.301 0</gx:coord></gx:Track></Placemark>
<Placemark><Polygon><outerBoundaryIs><LinearRing>
<coordinates>-10,54 -10.2,54 -10.2,54.4 -10,54</coordinates>
</LinearRing></outerBoundaryIs></Polygon></Placemark>
</Folder></kml>"""
PLACES = {'007': [-10.1, 54.3], 'Bøje': [-10.102, 54.301]}
FEATURES = [
    {
        'type': 'Feature',
        'properties': {'name': name},
        'geometry': {'type': 'Point', 'coordinates': place},
    }
    for name, place in PLACES.items()
]
POINT = '<Placemark><TimeStamp><when>{}</when></TimeStamp><Point><coordinates>{},{}</coordinates>'
AS_GPSBABEL = (
    '<Folder><name>boat</name><Folder><name>Points</name>'
    + ''.join(
        POINT.format(f'2024-05-01T12:0{minute}:00Z', *place) + '</Point></Placemark>'
        for minute, place in enumerate(PLACES.values())
    )
    + '</Folder></Folder>'
)
MAPS = {
    'kml of points': re.sub('(?s)<Placemark><name>boat.*?</Placemark>', AS_GPSBABEL, KML),
    'gpx': GPX.encode('latin-1'),
    'kml': KML,
    'kmz': zipped({'doc.kml': KML, 'files/icon.png': ''}),
    'geojson': json.dumps({'type': 'FeatureCollection', 'features': FEATURES}),
    'json': json.dumps({name: {'lon': lon, 'lat': lat} for name, (lon, lat) in PLACES.items()}),
    'no header': '007,54.3,-10.1\nBøje,54.301,-10.102\n',
}


@pytest.mark.parametrize('kind', MAPS)
def test_anchors_from_a_map(tmp_path, kind):
    table = save(tmp_path / 'a.csv', 'anchor,lat,lon\n' + MAPS['no header'])
    assert read_anchors(save(tmp_path / 'map', MAPS[kind])) == read_anchors(table)


@pytest.mark.parametrize('kind', ['gpx', 'kml', 'kml of points'])
def test_the_same_map_gives_its_track_as_the_truth(tmp_path, kind):
    anchors = read_anchors(path := save(tmp_path / 'map', MAPS[kind]))
    truth = read_truth(path, anchors.datum)
    assert (truth.time.tolist(), set(truth.target)) == ([1714564800, 1714564860], {'boat'})
    assert truth.position == pytest.approx(anchors.positions)


def test_and_its_polygon_as_an_area(tmp_path):
    assert polygon_datum(str(save(tmp_path / 'map.kml', KML))).longitude == -10


def test_heights_of_waypoints_are_used_aloud(tmp_path, caplog):
    path = save(tmp_path / 'a.gpx', GPX.replace('<ele>0', '<ele>-25').encode('latin-1'))
    assert read_anchors(path).positions[:, 2] == pytest.approx([-25, -25], abs=0.01)
    assert 'have heights, which are used' in caplog.text


@pytest.mark.parametrize(
    ('text', 'ids', 'positions'),
    [
        ('A1,0,0\nA2,54.3,10.1\n', ('A1', 'A2'), [[0, 0], [54.3, 10.1]]),
        ('Site plan,June,,\nA1,0,0,2\n,,,\nA2,5,6,2\n', ('A1', 'A2'), [[0, 0, 2], [5, 6, 2]]),
        ('1 0.5 0.5 2\n2 0.9 0.5 2\n', ('1', '2'), [[0.5, 0.5, 2], [0.9, 0.5, 2]]),
        ('pier;1,5;2;new\nreef;30;4;old\n', ('pier', 'reef'), [[1.5, 2], [30, 4]]),
    ],
)
def test_anchors_without_a_header_say_how_they_were_read(tmp_path, caplog, text, ids, positions):
    anchors = read_anchors(save(tmp_path / 'a.csv', text))
    assert (anchors.ids, anchors.positions.tolist(), anchors.datum) == (ids, positions, None)
    assert 'has no header, and is read as id,x,y' in caplog.text


@pytest.mark.parametrize('text', ['0,0\n9,0\n', '0,0,2\n0,9,2\n', '0.5,0,2\n9.5,0,2\n'])
def test_bare_coordinates_give_no_ids(tmp_path, text):
    with pytest.raises(InputError, match='no header'):
        read_anchors(save(tmp_path / 'a.csv', text))


def written_by(write):
    write(content := io.BytesIO())
    return content.getvalue()


def tar(stream):
    with tarfile.open(fileobj=stream, mode='w:gz') as archive:
        archive.addfile(tarfile.TarInfo('log.csv'))


@pytest.mark.parametrize(
    ('content', 'what'),
    [
        (written_by(tar), 'a tar archive'),
        (written_by(lambda stream: np.save(stream, [1.0])), 'a NumPy array'),
        (pickle.dumps(ROWS), 'a Python pickle'),
        (zipped({'a.csv': CSV, 'b.csv': CSV}), 'a zip archive of 2 files'),
        (zipped({'content.xml': '', 'mimetype': ''}), 'an OpenDocument file'),
        (zipped({'xl/workbook.xml': ''}), 'a damaged workbook'),
        (LOGS['workbook'][:500], 'a workbook or zip archive that cannot be opened'),
        (gzip.compress(CSV)[:-8] + bytes(8), 'damaged: CRC check failed'),
        (gzip.compress(b'\x89MCAP0\r\n'), 'a bag'),
        (b'\xd0\xcf\x11\xe0\xa1\xb1', 'an old or encrypted Office file'),
        (b'PAR1\x15\x04', 'a Parquet file'),
        (b'%PDF-1.7\n1 0 obj\n', 'a PDF document'),
        ('<!DOCTYPE html>\n<html><table></table></html>', 'a web page'),
        ('<?xml version="1.0"?>\n<log/>', 'XML, but neither GPX nor KML'),
        (GPX[:300], 'damaged GPX'),
        ('$GPGLL,4916.45,N,12311.12,W,225444,A*31\n', 'a log of NMEA sentences'),
        ('/**:\n  ros__parameters:\n    rate: 2\n', 'a ROS parameter file'),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else '',
)
def test_a_format_that_is_not_read_is_named(tmp_path, content, what):
    with pytest.raises(InputError, match=f'log is {what}'):
        log(tmp_path, content)
