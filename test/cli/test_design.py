import numpy as np
import pytest

from rangefix.cli.main import main
from rangefix.files.anchors import read_anchors
from rangefix.geo.geodesy import stated_positions

BOX = ['--box', '-50', '-50', '50', '50']


def test_the_output_loads_into_locate(tmp_path, capsys):
    assert main(['design', '--count', 4, *BOX, '-o', tmp_path / 'anchors.yaml']) == 0
    anchors = read_anchors(tmp_path / 'anchors.yaml')
    ranges = np.linalg.norm(anchors.positions - (10, 20), axis=1)
    rows = [f'0,buoy,{name},{metres}' for name, metres in zip(anchors.ids, ranges, strict=True)]
    (tmp_path / 'log.csv').write_text('\n'.join(['time,target,anchor,range', *rows]))
    assert 'Placed 4 anchors' in capsys.readouterr().err
    command = ['locate', tmp_path / 'log.csv', '--anchors', tmp_path / 'anchors.yaml', '--static']
    assert main(command) == 0
    fix = capsys.readouterr().out.splitlines()[1].split(',')
    assert [float(cell) for cell in fix[2:4]] == pytest.approx([10, 20], abs=0.01)


def test_moored_anchors_keep_their_names_and_places(tmp_path, capsys):
    (tmp_path / 'moored.csv').write_text('anchor,x,y,z\nA1,-50,-50,2\npier,80.25,0,4\n')
    assert main(['design', '--count', 1, *BOX, '--moored', tmp_path / 'moored.csv']) == 0
    *kept, new = capsys.readouterr().out.splitlines()
    assert kept == ['anchor,x,y,z', 'A1,-50.0,-50.0,2.0', 'pier,80.25,0.0,4.0']
    assert (new[:3], new[-4:]) == ('A2,', ',3.0')


def test_a_polygon_from_a_chart_gives_anchors_in_degrees(tmp_path):
    (tmp_path / 'bay.csv').write_text(
        'lat,lon\n54.10,-10.50\n54.10,-10.49\n54.11,-10.49\n54.11,-10.50\n'
    )
    command = ['design', '--count', 3, '--polygon', tmp_path / 'bay.csv', '-o', tmp_path / 'a.csv']
    assert main(command) == 0
    places = np.array(stated_positions(read_anchors(tmp_path / 'a.csv')))
    assert np.abs(places - (54.105, -10.495)).max() < 0.005001
    assert np.ptp(places, axis=0).min() > 0.005


@pytest.mark.parametrize(
    ('options', 'cause'),
    [
        (['--count', 4], 'say where anchors may go'),
        (['--count', 4, *BOX, '--polygon', '0,0 1,0 0,1'], 'not both'),
        (['--count', 4, '--box', 0, 100, 0, 100], 'each minimum below its maximum'),
        (['--count', 4, '--polygon', '0,0 9,9 9,0 0,9'], 'edges cross'),
        (['--count', 4, '--polygon', '0,0 9,9 9'], 'x,y pairs'),
        (['--count', 4, '--polygon', 'nowhere.csv'], 'nowhere.csv'),
        (['--count', 4, *BOX, '--spacing', 'nan'], 'spacing'),
        (['--count', 0, *BOX], 'at least 1'),
        (['--count', 1000, *BOX], '3 to 256'),
        (['--count', 5, *BOX, '--objective', 'coherence'], '6 to 256'),
    ],
)
def test_bad_input_is_named(options, cause, capsys):
    assert main(['design', *options]) == 2
    assert cause in capsys.readouterr().err


def test_the_moored_file_is_not_overwritten(tmp_path, capsys):
    moored = tmp_path / 'moored.csv'
    moored.write_text('anchor,x,y\nA1,0,0\n')
    assert main(['design', '--count', 3, *BOX, '--moored', moored, '-o', moored]) == 2
    assert 'would overwrite' in capsys.readouterr().err
