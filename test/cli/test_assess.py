import re
from pathlib import Path

import pytest

from rangefix.cli.main import main

SQUARE = 'anchor,x,y\nA1,0,0\nA2,100,0\nA3,100,100\nA4,0,100\nA5,50,-20\nA6,-20,50\n'
CEILING = 'anchor,x,y,z\nA1,0,0,2\nA2,6,0,2\nA3,6,8,2\nA4,0,8,2\n'


@pytest.fixture
def assess(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(table, *options, code=0):
        Path('site.csv').write_text(table)
        assert main(['assess', 'site.csv', *options]) == code
        return ' '.join(capsys.readouterr()[bool(code)].split())

    return run


def test_a_sound_layout(assess):
    text = assess(SQUARE)
    assert 'Blind: nowhere' in text
    assert 'Ambiguous: nowhere' in text
    assert 'least afford to lose A3' in text
    assert re.search(r'\| robust \| 1 \| [123] \| \| l1 \| 1 \|', text)
    assert '| least-squares | 0 | 0 |' in text
    assert Path('site-map.png').read_bytes().startswith(b'\x89PNG')


def test_anchors_along_a_shore_are_blind_off_its_ends(assess):
    shore = 'anchor,x,y\nA1,0,0\nA2,30,0\n$\\pier$,45,3\nA4,90,0\n'
    text = assess(shore, '--work-box', 20, 0, 220, 90, '-o', 'map.svg')
    assert re.search(r'Blind: \d+% of the area, mostly in the [^.]*south-east', text)
    assert re.search(r'Ambiguous: \d+% of the area', text)
    assert 'lose $\\pier$. Without it the others lie on one line' in text
    assert '| l1 | cannot run |' in text
    assert '>ambiguous<' in Path('map.svg').read_text()


def test_a_ceiling_is_ambiguous_in_3d(assess):
    text = assess(CEILING, '--level', 0.5)
    assert 'z = 0.5 m' in text
    assert 'Ambiguous: everywhere. The anchors lie in one plane' in text
    assert re.search(r'\| robust \| 0 \| [01] \|', text)


@pytest.mark.parametrize(
    ('table', 'options', 'cause'),
    [
        ('anchor,x,y\nA1,0,0\n', [], '1 anchor given'),
        (SQUARE, ['--noise', 0], 'noise must be'),
        (SQUARE, ['--level', 3], '--level is for a 3-D solution'),
        (SQUARE, ['-o', 'map.txt'], 'end its name in .png'),
    ],
)
def test_bad_input_is_named(assess, table, options, cause):
    assert cause in assess(table, *options, code=2)
