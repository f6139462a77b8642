"""conftest.py's promise that no test can hang."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

STUCK = """
import signal, subprocess, sys, threading, pytest

@pytest.fixture
def stuck_afterwards():
    yield
    threading.Event().wait()

def test_stuck_at_every_turn(stuck_afterwards):
    try:
        threading.Event().wait()
    finally:
        threading.Event().wait()

def test_children_heed_ctrl_c():
    with subprocess.Popen(['sleep', '60']) as child:
        child.send_signal(signal.SIGINT)
    assert child.returncode == -signal.SIGINT
"""


def test_a_stuck_test_fails_and_ctrl_c_works_even_in_a_background_job(tmp_path):
    shutil.copy(Path(__file__).with_name('conftest.py'), tmp_path)
    (tmp_path / 'test_stuck.py').write_text(STUCK)
    limit = {'RANGEFIX_TEST_TIME_LIMIT': '2', 'PYTEST_DISABLE_PLUGIN_AUTOLOAD': '1'}
    command = ['sh', '-c', '"$0" -m pytest -q & wait', sys.executable]
    said = subprocess.run(command, cwd=tmp_path, env=os.environ | limit, capture_output=True).stdout
    assert b'not done in 2 s' in said and b'1 failed, 1 passed, 1 error' in said
