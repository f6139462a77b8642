"""simulate, evaluate, calibrate and report, one feeding the next as they do for a user."""

import json

import pytest

from rangefix.cli.main import main
from rangefix.files.models import read_model


@pytest.fixture(scope='module')
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp('trial') / 'sea'
    assert main(['simulate', '-o', folder, '--duration', 36, '--scale', 1.02]) == 0
    assert main(['locate', *inputs(folder), '--rate', 1, '-o', folder / 'fixes.csv']) == 0
    return folder


def inputs(folder):
    return [folder / 'log.csv', '--anchors', folder / 'anchors.csv']


def evaluate(run, *options, fixes=None):
    return main(['evaluate', fixes or run / 'fixes.csv', '--truth', run / 'truth.csv', *options])


def test_simulate_repeats_itself_and_may_replace_its_own_files(tmp_path):
    logs = []
    for seed in (3, 3, 4):
        assert main(['simulate', '-o', tmp_path, '--duration', 2, '--seed', seed]) == 0
        logs.append((tmp_path / 'log.csv').read_text())
    assert logs[0] == logs[1] != logs[2]
    assert json.loads((tmp_path / 'scene.json').read_text())['seed'] == 4


def test_simulate_spares_a_real_run(tmp_path, capsys):
    (tmp_path / 'anchors.csv').write_text('surveyed')
    assert main(['simulate', '-o', tmp_path]) == 2
    assert 'was not simulated' in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ['surveyed']


@pytest.mark.parametrize('duration', ['0', 'nan', '1e12'])
def test_simulate_refuses_an_impossible_duration(tmp_path, capsys, duration):
    assert main(['simulate', '-o', tmp_path / 'run', '--duration', duration]) == 2
    assert 'duration must be' in capsys.readouterr().err
    assert not any(tmp_path.iterdir())


def test_evaluate_passes_a_good_run(run, capsys):
    limits = ['--max-median', 1.5, '--min-availability', 0.9, '--min-identified', 0.6]
    assert evaluate(run, *limits, '--log', run / 'log.csv') == 0
    assert '2 of 2 found' in capsys.readouterr().out


def test_evaluate_fails_past_a_limit_and_says_which(run, capsys):
    assert evaluate(run, '--max-rmse', 0.01, '--json') == 1
    out, err = capsys.readouterr()
    assert 'failed: the RMSE is' in err
    assert json.loads(out)['rmse_m'] > 0.01
    assert len(json.loads(out)['failures']) == 1


@pytest.mark.parametrize('rows', ['', '1e6,vessel1,0,0\n', '5,stranger,0,0\n'])
def test_evaluate_fails_with_nothing_to_score_even_without_limits(run, tmp_path, capsys, rows):
    (tmp_path / 'fixes.csv').write_text('time,target,x,y\n' + rows)
    assert evaluate(run, '--json', fixes=tmp_path / 'fixes.csv') == 1
    assert json.loads(capsys.readouterr().out)['median_m'] is None


def test_calibrate_writes_a_model_and_its_picture_from_a_bag(run, tmp_path):
    assert main(['convert', run / 'log.csv', tmp_path / 'log.mcap']) == 0
    survey = [tmp_path / 'log.mcap', '--anchors', run / 'anchors.csv', '--truth', run / 'truth.csv']
    assert main(['calibrate', *survey, '-o', tmp_path / 'model.yaml']) == 0
    assert read_model(tmp_path / 'model.yaml').ranges.scale == pytest.approx(1.02, abs=0.002)
    assert (tmp_path / 'model.png').read_bytes().startswith(b'\x89PNG')


def test_an_rssi_survey_gives_a_model_that_report_can_use(tmp_path):
    assert main(['simulate', '-o', tmp_path, '--signal', 'rssi', '--duration', 20]) == 0
    survey = [*inputs(tmp_path), '--truth', tmp_path / 'truth.csv']
    model, page = tmp_path / 'model.json', tmp_path / 'page.html'
    assert main(['calibrate', *survey, '-o', model, '--plot', tmp_path / 'fit.svg']) == 0
    assert 'sensitivity' in (tmp_path / 'fit.svg').read_text(encoding='utf-8')
    assert main(['report', *survey, '--static', '--model', model, '-o', page]) == 0
    assert 'Median residual, dB' in page.read_text(encoding='utf-8')


def test_report_reads_a_bag_and_passes_warnings_on(run, tmp_path):
    rows = (run / 'log.csv').read_text().splitlines()[:200]
    (tmp_path / 'log.csv').write_text('\n'.join([*rows, '1.0,buoy1,stray,5.0']))
    assert main(['convert', tmp_path / 'log.csv', tmp_path / 'log.mcap']) == 0
    page = tmp_path / 'page.html'
    assert (
        main(['report', tmp_path / 'log.mcap', '--anchors', run / 'anchors.csv', '-o', page]) == 0
    )
    html = page.read_text(encoding='utf-8')
    assert '200 readings of 8 targets by 8 anchors' in html
    assert 'stray' in html.split('Warning: ')[1]


@pytest.mark.parametrize('command', ['calibrate', 'report'])
def test_the_truth_is_never_overwritten(run, capsys, command):
    truth = run / 'truth.csv'
    assert main([command, *inputs(run), '--truth', truth, '-o', truth]) == 2
    assert 'would overwrite' in capsys.readouterr().err
