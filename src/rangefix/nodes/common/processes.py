"""Starts nodes as processes where `ros2 launch` may be absent: the demo, benchmarks and tests."""

import fcntl
import os
import random
import signal
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ament_index_python import get_package_prefix

from rangefix.messages.convert import PACKAGE

# From 102 on, DDS's ports are among those that Linux hands out. People pick the low ones.
_DOMAINS = range(50, 102)


@contextmanager
def private_domain() -> Iterator[int]:
    """A ROS domain id that no other run of ours on this machine has, with discovery kept local."""
    os.environ['ROS_AUTOMATIC_DISCOVERY_RANGE'] = 'LOCALHOST'
    os.environ.pop('ROS_STATIC_PEERS', None)
    if _is_humble():  # later releases warn of this variable, and Humble knows no other
        os.environ['ROS_LOCALHOST_ONLY'] = '1'
    for domain in random.SystemRandom().sample(_DOMAINS, len(_DOMAINS)):
        path = Path(tempfile.gettempdir(), f'rangefix-{os.getuid()}-domain-{domain}.lock')
        with path.open('a') as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            yield domain
            return
    raise RuntimeError(f'all ROS domains from {_DOMAINS[0]} to {_DOMAINS[-1]} are in use')


def node_command(executable: str, *ros_arguments: str) -> list[str]:
    """The command that `ros2 run` would give."""
    path = Path(get_package_prefix(PACKAGE), 'lib', PACKAGE, executable)
    return [str(path), '--ros-args', *ros_arguments]


def record_command(folder: str, use_sim_time: bool) -> list[str]:
    """The command that records every topic but /clock, which a player makes anew."""
    if _is_humble():
        options = ['--all', '--exclude', '^/clock$']
    else:
        options = ['--all-topics', '--exclude-topics', '/clock', '--disable-keyboard-controls']
    if use_sim_time:
        options.append('--use-sim-time')  # so that the bag's times are those of its stamps
    return ['ros2', 'bag', 'record', *options, '--output', folder]


def _is_humble() -> bool:
    return os.environ.get('ROS_DISTRO') == 'humble'


class RosProcess(subprocess.Popen[bytes]):
    """A process in a ROS domain, whose output is kept. Leaving its `with` block stops it."""

    def __init__(self, command: Sequence[str], domain: int, cwd: Path | None = None):
        self._log = tempfile.TemporaryFile('a+b')  # noqa: SIM115 (it is read after the end too)
        super().__init__(
            command,
            cwd=cwd,
            env={**os.environ, 'ROS_DOMAIN_ID': str(domain), 'PYTHONUNBUFFERED': '1'},
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=subprocess.STDOUT,
        )

    @property
    def output(self) -> str:
        """All that it has printed so far."""
        size = os.fstat(self._log.fileno()).st_size
        return os.pread(self._log.fileno(), size, 0).decode(errors='replace')

    def stop(self, signal_number: int = signal.SIGINT, timeout_s: float = 20.0) -> int:
        """Press Ctrl-C, and return the exit code. One that does not end in time is killed."""
        self.send_signal(signal_number)
        try:
            return self.wait(timeout_s)
        except subprocess.TimeoutExpired:
            self.kill()
            return self.wait()

    def __exit__(self, *_: object) -> None:
        self.stop()
