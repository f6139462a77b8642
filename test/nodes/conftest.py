import pytest
from support.ros import HAS_ROS, Ros, needs_ros


@pytest.fixture
def ros(tmp_path, monkeypatch):
    """A ROS domain of its own. In the end every process must stop on Ctrl-C, with no traceback."""
    if not HAS_ROS:
        pytest.skip(needs_ros.kwargs['reason'])
    monkeypatch.setenv('ROS_LOG_DIR', str(tmp_path / 'ros-log'))
    with Ros(tmp_path) as domain:
        yield domain
        running = [process for process in domain.processes if process.poll() is None]
    for process in domain.processes:
        assert 'Traceback' not in process.output, process.output
    for process in running:
        assert process.returncode == 0, process.output
