"""The program as a process: pipes, signals and terminals."""

import os
import pty
import signal
import subprocess
import sys
import time
from contextlib import suppress

import pytest
from support.tables import LAYOUT_B, exact_ranges, repeated, run, save_anchors, save_log

from rangefix.cli.main import COMMANDS

LOCATE = [sys.executable, '-m', 'rangefix', 'locate', '--anchors', 'anchors.csv']
RANGES = exact_ranges(LAYOUT_B, (30, 40))


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_anchors(tmp_path / 'anchors.csv', LAYOUT_B)
    save_log(tmp_path / 'log.csv', repeated(RANGES, range(3), 'Bøje'))


def test_help_lists_every_command(capsys):
    outcome = run(capsys, '--help')
    assert outcome.code == 0
    assert all(f' {command} ' in outcome.out for command in COMMANDS)


def test_version(capsys):
    assert run(capsys, '--version').out.startswith('rangefix 0.')


def test_a_missing_file_is_a_message(capsys):
    outcome = run(capsys, 'locate', '[b]no\x1b[2J.csv', '--anchors', 'anchors.csv')
    assert (outcome.code, outcome.err) == (
        2,
        'error: [b]no\\x1b[2J.csv: No such file or directory\n',
    )


def test_a_pipe_gives_what_the_file_does_in_any_locale(tmp_path, capsys):
    ascii_only = os.environ | {'LC_ALL': 'C', 'PYTHONUTF8': '0', 'PYTHONCOERCECLOCALE': '0'}
    log = (tmp_path / 'log.csv').read_text('utf-8').encode('utf-16')
    piped = subprocess.run([*LOCATE, '-'], input=log, capture_output=True, env=ascii_only)
    assert piped.stdout.decode() == run(capsys, *LOCATE[3:], 'log.csv').out
    assert b'\x1b' not in piped.stderr


def test_a_reader_that_leaves_early_causes_no_noise():
    reader, writer = os.pipe()
    os.close(reader)
    result = subprocess.run([*LOCATE, 'log.csv'], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert result.stderr == b''


@pytest.mark.parametrize('number', [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_is_quiet_and_leaves_no_output(tmp_path, number):
    save_log(tmp_path / 'log.csv', repeated(RANGES, range(200)))
    with subprocess.Popen(
        [*LOCATE, 'log.csv', '--rate', '100', '-o', 'fixes.csv'],
        stderr=subprocess.PIPE,
    ) as process:
        while not any(tmp_path.glob('.rangefix-*/fixes.csv')) and process.poll() is None:
            time.sleep(0.02)
        process.send_signal(number)
        assert process.stderr.read().strip() == b''
    assert process.returncode == 128 + number
    assert {path.name for path in tmp_path.iterdir()} == {'anchors.csv', 'log.csv'}


def test_progress_shows_on_a_terminal():
    screen, terminal = pty.openpty()
    command, shown = [*LOCATE, 'log.csv', '-o', 'fixes.csv'], b''
    with subprocess.Popen(command, stderr=terminal, env=os.environ | {'TERM': 'xterm'}) as process:
        os.close(terminal)
        with suppress(OSError):  # Linux ends a terminal's output with an error.
            while part := os.read(screen, 4096):
                shown += part
    os.close(screen)
    assert process.returncode == 0
    assert b'Reading' in shown
    assert b'Locating' in shown
