"""Bridges and the localizer on three hosts: network namespaces, joined to each other alone."""

import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

CONFIG = Path(__file__).parents[2] / 'config'

# A host has its own /dev/shm, or DDS would pass the messages through that.
BOOT = 'mount -t tmpfs none /dev/shm && ip link set lo up && echo up && exec cat'

WATCH = """
import json, rclpy
from rangefix_ros.msg import FixArray

def show(message):
    print(json.dumps([fix.links for fix in message.fixes if fix.status == 'ok']))

rclpy.init()
node = rclpy.create_node('watcher')
node.create_subscription(FixArray, 'fixes', show, 10)
try:
    rclpy.spin(node)
except BaseException:
    pass
"""


class Host:
    """It lasts as long as a process that waits for the end of our pipe, and leaves no trace."""

    def __init__(self, ros, beside=None):
        outer = beside.shell if beside else ['unshare', '--user', '--map-root-user']
        command = [*outer, 'unshare', '--net', '--mount', 'sh', '-c', BOOT]
        pipes = dict.fromkeys(('stdin', 'stdout', 'stderr'), subprocess.PIPE)
        keeper = ros.enter_context(subprocess.Popen(command, text=True, **pipes))
        if not keeper.stdout.readline():
            pytest.skip(f'may not make network namespaces: {keeper.stderr.read().strip()}')
        self.pid = str(keeper.pid)
        self.shell = ['nsenter', '-t', self.pid, '-U', '-n', '-m', '--preserve-credentials']
        self.prefix = [*self.shell, 'env', 'ROS_AUTOMATIC_DISCOVERY_RANGE=SUBNET']

    def ip(self, arguments):
        subprocess.run([*self.shell, 'ip', *arguments.split()], check=True)

    def join(self, device, number):
        self.ip(f'address add 192.0.2.{number}/24 dev {device}')
        self.ip(f'link set {device} up')


@pytest.fixture
def hosts(ros):
    """The shore has a switch, with a cable named after each boat."""
    if missing := [name for name in ('ip', 'unshare', 'nsenter') if not shutil.which(name)]:
        pytest.skip(f'needs {", ".join(missing)}: apt install iproute2 util-linux')
    shore = Host(ros)
    boats = {name: Host(ros, beside=shore) for name in ('east', 'west')}
    try:
        shore.ip('link add switch type bridge mcast_snooping 0')
        for name, boat in boats.items():
            shore.ip(f'link add {name} master switch up type veth peer name eth0 netns {boat.pid}')
    except subprocess.CalledProcessError:
        pytest.skip('may not make virtual network devices')
    shore.join('switch', 1)
    for number, boat in enumerate(boats.values(), start=2):
        boat.join('eth0', number)
    return shore, boats


def test_links_are_cut_and_restored_and_the_console_says_so(ros, hosts, tmp_path):
    shore, boats = hosts
    text = (CONFIG / 'radios_emulated.yaml').read_text()
    config = tmp_path / 'radios.yaml'
    config.write_text(text.replace('/tmp/rangefix-radios', str(tmp_path / 'ports')))
    bridge = yaml.load(config.read_text(), yaml.BaseLoader)['/**/bridge']['ros__parameters']
    ports = list(bridge['ports'].items())

    ros.prefix = shore.prefix
    radios = ros.start('emulated_radios', None, '--params-file', str(config))
    localizer = ros.start('localizer', None, '--params-file', str(config))
    watcher = ros.run([*shore.prefix, sys.executable, '-c', WATCH])
    bridges = []
    for (name, boat), own in zip(boats.items(), (ports[:5], ports[5:]), strict=True):
        ros.prefix = boat.prefix
        bridges.append(ros.start('bridge', bridge | {'ports': dict(own)}, '-r', f'__node:={name}'))

    def wait_for_a_fix(has_links, what):
        start = watcher.output.rfind('\n') + 1

        def has_come():
            lines = [line for line in watcher.output[start:].split('\n')[:-1] if line[:1] == '[']
            return any(links and has_links(max(links)) for links in map(json.loads, lines))

        ros.until(has_come, what)

    def wait_for_the_console(*words):
        start = len(localizer.output)
        ros.until(lambda: all(word in localizer.output[start:] for word in words), words)

    wait_for_a_fix(lambda links: links > 5, 'a fix from both boats')
    shore.ip('link set west nomaster')
    wait_for_the_console('silent', 'A6', 'A7', 'A8')
    wait_for_a_fix(lambda links: links <= 5, 'a fix from the other boat alone')
    shore.ip('link set east nomaster')
    wait_for_the_console('nothing comes on /ranges')

    for name in boats:
        shore.ip(f'link set {name} master switch')
    wait_for_the_console('input is ok again')
    wait_for_a_fix(lambda links: links > 5, 'a fix from both boats again')

    # As on Ctrl-C under ros2 launch, when the radios happen to go first.
    before = [len(process.output) for process in bridges]
    radios.send_signal(signal.SIGINT)
    ros.until(lambda: not any((tmp_path / 'ports').glob('A*')), 'the ports to go')
    for process in bridges:
        process.send_signal(signal.SIGINT)
    for process, start in zip(bridges, before, strict=True):
        assert process.wait(60) == 0 and 'ERROR' not in process.output[start:]
    assert radios.wait(60) == 0
