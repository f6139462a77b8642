import numpy as np
import pymap3d
import pytest
from support.tables import save

from rangefix import Datum, InputError
from rangefix.files.anchors import read_anchor_table, read_anchors, read_site
from rangefix.geo.placing import place_site


@pytest.fixture
def site_of(tmp_path):
    return lambda text, name='a.csv', **options: read_site(save(tmp_path / name, text), **options)


def rows_of(site):
    rows = site.moving
    return list(zip(rows.time, rows.anchor, map(tuple, rows.position), strict=True))


@pytest.mark.parametrize('when', ['', '0', '1750000007'])
def test_an_anchor_with_one_row_stays_where_it_is(site_of, when):
    site = site_of(
        f'time,anchor,x,y,sigma (cm)\n1750000002,B,3,4,\n{when},pier,9,9,\n1750000001,B,1,2,30\n'
    )
    assert (site.still.ids, site.still.positions.tolist()) == (('pier',), [[9, 9]])
    assert rows_of(site) == [(1750000001, 'B', (1, 2)), (1750000002, 'B', (3, 4))]
    np.testing.assert_array_equal(site.moving.sigma, [0.3, np.nan])
    assert site.places('B', np.array([0, 1750000001.5])).tolist() == [[1, 2], [2, 3]]
    assert site.anchors.ids == ('pier', 'B')


def test_the_date_of_a_survey_moves_nothing(site_of):
    assert site_of('anchor,x,y,date\nA,1,2,last spring\nB,3,4,\n').moving is None


def test_the_limit_counts_anchors_and_not_positions(site_of):
    def table(count):
        return 'time,id,x,y\n' + ''.join(
            f'{t},A{n},{n},{t}\n' for t in range(3) for n in range(count)
        )

    assert len(site_of(table(256)).moving) == 768
    with pytest.raises(InputError, match='limit of 256 anchors'):
        site_of(table(257))


def test_degrees_are_placed_around_the_first_true_position(site_of, caplog):
    site = site_of(
        'time,anchor,lat,lon,alt\n0,A,0,0,0\n1,A,54.1,-10.5,50\n2,A,54.101,-10.5,\n'
        '3,A,54.1,-10.502,51\n4,A,-54.1,-10.5,0\n'
    )
    assert site.still.datum == Datum(54.1, -10.5)
    assert site.moving.time.tolist() == [1, 2, 3] and 'left out 2 positions' in caplog.text
    expected = pymap3d.geodetic2enu(54.1, -10.502, 51, 54.1, -10.5, 0)
    assert site.moving.position[2] == pytest.approx(expected, abs=1e-6)
    assert site.moving.position[1] == pytest.approx([0, 111.3, np.nan], abs=0.1, nan_ok=True)


@pytest.mark.parametrize(
    ('column', 'good', 'bad'),
    [('fix', '1', '0'), ('status', '0', '-1'), ('status', 'A', 'V'), ('fix_type', '3D', 'No fix')],
)
def test_a_row_without_a_fix_is_no_position(site_of, column, good, bad, caplog):
    site = site_of(f'time,id,x,y,{column}\n0,A,1,2,{good}\n1,A,1,2,{bad}\n2,A,,,\n3,A,3,4,{good}\n')
    assert site.moving.time.tolist() == [0, 3] and not caplog.text


def test_a_bad_row_is_skipped_aloud(site_of, caplog):
    site = site_of('time,anchor,x,y\n0,A,1,2\n1,A,?,2\ntime,anchor,x,y\n,A,5,5\n2,A,3,4\n')
    assert site.moving.time.tolist() == [0, 2]
    assert (
        "line 3: '?' is not a number" in caplog.text and '1 positions that have no' in caplog.text
    )


def test_a_lone_track_is_named_by_its_file_or_by_itself(site_of):
    assert set(site_of('time,x,y\n0,1,2\n1,3,4\n', 'ship.csv').tracks) == {'ship'}
    points = ''.join(
        f'<trkpt lat="54.10{n}" lon="-10.5"><time>2025-06-15T12:00:0{n}Z</time></trkpt>'
        for n in range(3)
    )
    site = site_of(f'<gpx><trk><name>rib</name><trkseg>{points}</trkseg></trk></gpx>', 'a.gpx')
    assert site.tracks['rib'].time.tolist() == [1749988800, 1749988801, 1749988802]


@pytest.mark.parametrize(
    ('text', 'cause'),
    [
        ('anchor,x,y\nA,1,2\nA,3,4\n', 'If it moves, the table needs a column called time'),
        ('time,anchor,x,y\n0,A,1,2\n1,A,1,2\n0,B,?,2\n', "no row gives anchor 'B' a position"),
        (
            'time,anchor,x,y,z\n0,A,1,2,3\n1,A,1,2,3\n0,B,1,2,\n',
            "'A' has a height and 'B' has none",
        ),
        ('time,anchor,lat,lon\n0,A,120,2\n1,A,120,2\n', 'beyond 90°'),
        ('time,anchor,lat,lon\n0,A,54,2\n1,A,54,2\n0,B,-54,2\n', 'is a sign wrong'),
    ],
)
def test_bad_tracks_are_refused(site_of, text, cause):
    with pytest.raises(InputError, match=f'a.csv.*{cause}'):
        site_of(text)


def test_what_needs_still_anchors_says_so(tmp_path):
    with pytest.raises(InputError, match="anchor 'A' moves"):
        read_anchors(save(tmp_path / 'a.csv', 'time,anchor,x,y\n0,A,1,2\n1,A,1,2\n'))
    with pytest.raises(InputError, match="'A' has a topic"):
        read_anchors(save(tmp_path / 'a.yaml', 'anchors: {A: {topic: /fix}}'))


def test_metres_and_degrees_mix_only_with_a_datum(tmp_path):
    shore = read_anchor_table(save(tmp_path / 'shore.csv', 'anchor,x,y\nP,5,6\n'))
    ship = read_anchor_table(save(tmp_path / 'ship.csv', 'time,lat,lon\n0,0,3\n1,0,3.001\n'))
    with pytest.raises(InputError, match='with --datum'):
        place_site([shore, ship])
    with pytest.raises(InputError, match="'P' is in both"):
        place_site([shore, shore])
    site = place_site([shore, ship], Datum(0, 3))
    assert site.moving.position[1] == pytest.approx([111.319, 0], abs=1e-3)
