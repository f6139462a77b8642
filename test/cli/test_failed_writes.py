"""Real failures: a limit on the size of files, a full device, and signals."""

import os
import resource
import signal
import subprocess
import sys
import time

import pytest
from support.tables import LAYOUT_B, exact_ranges, repeated, run, save, save_anchors, save_log

RANGEFIX = [sys.executable, '-B', '-m', 'rangefix']
LOCATE = ['locate', 'log.csv', '--anchors', 'anchors.csv', '--datum', '54,10']


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_anchors(tmp_path / 'anchors.csv', LAYOUT_B)
    times = range(1750000000, 1750000010)
    save_log(tmp_path / 'log.csv', repeated(exact_ranges(LAYOUT_B, (30, 40)), times))
    return tmp_path


def contents(folder):
    return {path.name: path.is_dir() or path.read_bytes() for path in folder.iterdir()}


def run_on_a_full_disk(capsys, *arguments):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        return run(capsys, *arguments)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize('name', ['old.csv', 'old.mcap', 'old.db3', 'old.nmea', 'old.html'])
@pytest.mark.parametrize('is_linked', [False, True])
def test_a_full_disk_gives_one_line_and_leaves_the_old_file(folder, capsys, name, is_linked):
    command = ['report' if name.endswith('html') else 'locate', *LOCATE[1:], '-o', name]
    assert run(capsys, *command).code == 0  # Libraries write their caches now.
    old = save(folder / name, 'old')
    if is_linked:
        (folder / 'other name').hardlink_to(old)
    before = contents(folder)
    outcome = run_on_a_full_disk(capsys, *command)
    assert (outcome.code, outcome.err.count('\n')) == (2, 1)
    assert outcome.err.startswith('error: ' + f'{name}: ' * (name != 'old.nmea'))
    assert contents(folder) == before


def test_a_failure_among_several_outputs_names_the_output_and_not_its_draft(folder, capsys):
    outcome = run_on_a_full_disk(capsys, 'simulate', '-o', 'run', '--duration', '2')
    assert outcome.err == 'error: run/anchors.csv: File too large\n'
    assert contents(folder / 'run') == {}


@pytest.mark.parametrize('ending', ['.csv', '.mcap', '.db3'])
def test_a_pipe_and_a_hard_link_are_written_through(folder, capsys, ending):
    save_log(folder / 'log.csv', [(1, 'T', 'A1', 5)])
    (folder / f'link{ending}').hardlink_to(save(folder / 'file', 'old' * 100_000))
    assert run(capsys, 'convert', 'log.csv', f'link{ending}').code == 0
    assert (folder / 'file').samefile(f'link{ending}')
    assert run(capsys, 'convert', f'link{ending}', '-').out.endswith('\n1.0,T,A1,5.0\n')

    os.mkfifo(pipe := folder / f'pipe{ending}')
    reader = os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)
    assert run(capsys, 'convert', 'log.csv', pipe).code == 0
    assert len(os.read(reader, 1 << 16)) == (folder / 'file').stat().st_size
    os.close(reader)
    assert pipe.is_fifo()


def test_a_pipe_without_an_ending_gets_a_table_as_it_can_be_no_folder(folder, capsys):
    save_log(folder / 'log.csv', [(1, 'T', 'A1', 5)])
    os.mkfifo('pipe')
    reader = os.open('pipe', os.O_RDONLY | os.O_NONBLOCK)
    assert run(capsys, 'convert', 'log.csv', 'pipe').code == 0
    assert os.read(reader, 1 << 16) == b'time,target,anchor,range\n1.0,T,A1,5.0\n'
    os.close(reader)


def test_a_full_standard_output_gives_one_line(folder):
    with open('/dev/full', 'w') as full:  # noqa: PTH123
        done = subprocess.run(
            [*RANGEFIX, *LOCATE], stdout=full, stderr=subprocess.PIPE, text=True, timeout=60
        )
    assert (done.returncode, done.stderr) == (
        2,
        'error: standard output: No space left on device\n',
    )


def test_a_hang_up_leaves_no_scratch_folder(folder):
    command = [*RANGEFIX, 'simulate', '-o', 'run', '--duration', '100000']
    process = subprocess.Popen(
        command, preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)
    )
    try:
        deadline = time.monotonic() + 60
        while not list(folder.glob('run/.*/anchors.csv')):
            assert process.poll() is None and time.monotonic() < deadline
            time.sleep(0.02)
        process.send_signal(signal.SIGHUP)
        assert process.wait(60) == 128 + signal.SIGHUP
    finally:
        process.kill()
    assert contents(folder / 'run') == {}
