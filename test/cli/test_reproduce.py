import re

from rangefix.cli.main import main


def test_every_table_and_figure_is_written(tmp_path, capsys):
    assert main(['reproduce', '--trials', 2, '--srpca-trials', 0, '-o', tmp_path / 'out']) == 0
    text = capsys.readouterr().out
    assert text == (tmp_path / 'out' / 'tables.md').read_text(encoding='utf-8')
    assert re.findall(r'### Table (\d)', text) == list('23456')
    reproduced, robust = re.search(r'MRE +\| 6 +\| 0.329 +\| (\S+) ± \S+ +\| (\S+)', text).groups()
    assert float(robust) < 0.005 < 0.1 < float(reproduced)
    assert 'nan' not in text
    for name in ('scene.png', 'estimates.png'):
        assert (tmp_path / 'out' / name).read_bytes().startswith(b'\x89PNG')


def test_a_file_is_no_output_folder(tmp_path, capsys):
    (tmp_path / 'out').touch()
    assert main(['reproduce', '-o', tmp_path / 'out']) == 2
    assert 'must be a folder' in capsys.readouterr().err
