"""How much a live localizer takes: the real node, on one core, fed over DDS in real time.

    scripts/with-ros python benchmarks/live_load.py [--targets 500 1000] [--seconds 40]

Each target is heard by all 12 anchors once a second, in the sea scene with its outliers and
corrupted nodes. Needs Linux, and a second core for the sender.
"""

import argparse
import os
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from rclpy.qos import QoSProfile
from rclpy.serialization import deserialize_message, serialize_message

from rangefix import Measurements
from rangefix.files.anchor_parameters import parameters_of
from rangefix.messages.convert import Composer, seconds
from rangefix.messages.poses import target_name
from rangefix.nodes.common.base import message_type
from rangefix.nodes.common.processes import RosProcess, node_command, private_domain
from rangefix.nodes.common.topics import DIAGNOSTICS
from rangefix.nodes.localizer.interface import FIXES, POSE, RANGES
from rangefix.sim.recording import record
from rangefix.sim.scenes import make_scene

ANCHORS = 12
BATCH_S = 0.05
WARM_UP_S = 10
FLOOD_IDS_A_SECOND = 2000
NODE_CORE, *OTHER_CORES = sorted(os.sched_getaffinity(0))


@dataclass(frozen=True)
class Load:
    label: str
    targets: int
    singly: bool = False
    with_poses: bool = False
    flooded: bool = False


def traffic(load: Load, duration_s: int) -> tuple[Any, list[Measurements]]:
    """The scene, and its readings in the messages that they go in: each anchor's, every 50 ms."""
    scene = make_scene(anchor_count=ANCHORS, target_count=load.targets, loss=0.0)
    log, _ = record(scene, duration_s)
    if load.flooded:
        times = np.arange(WARM_UP_S, duration_s, 1 / FLOOD_IDS_A_SECOND)
        flood = Measurements(times, [f'flood{n}' for n in range(len(times))], 'A1', 50.0)
        log = Measurements.concatenate([log, flood])
    slot = np.ceil(log.time / BATCH_S).astype(int) * ANCHORS
    message = slot + np.unique(log.anchor.astype(str), return_inverse=True)[1]
    if load.singly:
        message = np.argsort(np.argsort(log.time))
    order = np.argsort(message, kind='stable')
    cuts = np.flatnonzero(np.diff(message[order])) + 1
    return scene, [log[rows] for rows in np.split(order, cuts)]


def scheduled(batches: list[Measurements]) -> tuple[float, list[tuple[float, bytes]]]:
    """Serialize ahead of time, so that the sender is never what falls behind."""
    composer, sample = Composer(message_type), batches[:: len(batches) // 200]
    began = time.time()
    for rows in sample:
        serialize_message(composer.ranges(rows))
    start = time.time() + 1.5 * (time.time() - began) * len(batches) / len(sample) + 1
    for rows in batches:
        rows.time = rows.time + start
    messages = [(rows.time.max(), serialize_message(composer.ranges(rows))) for rows in batches]
    return start, sorted(messages)


class Bench(ExitStack):
    """The localizer's process, and a node that talks to it."""

    def __init__(self, scene: Any, load: Load):
        super().__init__()
        domain = self.enter_context(private_domain())
        given = [('-p', f'{k}:={v}') for k, v in parameters_of(scene.anchors).items()]
        command = node_command('localizer', *(word for pair in given for word in pair))
        self.process = self.enter_context(
            RosProcess(['taskset', '--cpu-list', str(NODE_CORE), *command], domain)
        )
        rclpy.init(args=[], domain_id=domain)
        self.callback(rclpy.try_shutdown)
        self.node = rclpy.create_node('bench')
        self.fixes: list[tuple[float, bytes]] = []
        self.diagnostics: dict[str, str] = {}
        self.ranges = self.node.create_publisher(message_type(RANGES.type), RANGES.name, 1000)
        self.node.create_subscription(
            message_type(FIXES.type), FIXES.name, self._on_fixes, 100, raw=True
        )
        self.node.create_subscription(
            message_type(DIAGNOSTICS.type), DIAGNOSTICS.name, self._on_diagnostics, 10
        )
        self.idle_node = rclpy.create_node('pose_subscribers')
        for target in scene.targets if load.with_poses else ():
            self.idle_node.create_subscription(
                message_type(POSE.type), f'{target_name(target)}/pose', id, QoSProfile(depth=1)
            )
        while not (self.fixes and self.ranges.get_subscription_count()):
            if self.process.poll() is not None:
                raise SystemExit(self.process.output)
            self.wait_until(time.time() + 0.1)

    def wait_until(self, moment: float) -> None:
        while (left := moment - time.time()) > 0:
            rclpy.spin_once(self.node, timeout_sec=left)

    def usage(self) -> tuple[float, float, float]:
        """The time, and the node's processor time and resident megabytes."""
        stat = Path(f'/proc/{self.process.pid}/stat').read_text().rpartition(')')[2].split()
        cpu_s = (int(stat[11]) + int(stat[12])) / os.sysconf('SC_CLK_TCK')
        return time.time(), cpu_s, int(stat[21]) * os.sysconf('SC_PAGE_SIZE') / 1e6

    def _on_fixes(self, content: bytes, info: dict[str, int]) -> None:
        self.fixes.append((info['received_timestamp'] / 1e9, content))

    def _on_diagnostics(self, message: Any) -> None:
        self.diagnostics = {pair.key: pair.value for s in message.status for pair in s.values}


def measure(load: Load, duration_s: int) -> dict[str, str]:
    scene, batches = traffic(load, duration_s)
    with Bench(scene, load) as bench:
        start, messages = scheduled(batches)
        marks, usage = [start + WARM_UP_S, start + duration_s / 2], []
        for moment, content in messages:
            bench.wait_until(moment)
            bench.ranges.publish(content)
            if marks and moment >= marks[0]:
                usage.append(bench.usage())
                del marks[0]
        usage.append(bench.usage())
        while (before := bench.diagnostics['readings']) is not None:
            bench.wait_until(time.time() + 6)
            if bench.diagnostics['readings'] == before:
                break

    ages, last = [], None
    for received, content in bench.fixes:
        message = deserialize_message(content, message_type(FIXES.type))
        if WARM_UP_S <= (stamp := seconds(message.header.stamp)) - start <= duration_s:
            ages.append(received - stamp)
            last = message
    established = set(scene.targets)
    tracked = sum(fix.target in established and fix.status == 'ok' for fix in last.fixes)
    lost = 1 - int(bench.diagnostics['readings']) / sum(map(len, batches))
    (began, cpu_before, _), (_, _, halfway_mb), (ended, cpu_after, final_mb) = usage
    return {
        'load': load.label,
        'CPU': f'{(cpu_after - cpu_before) / (ended - began):.0%}',
        'age of a fix: median, 99% (s)': '{:.2f}, {:.2f}'.format(*np.percentile(ages, [50, 99])),
        'readings lost': f'{lost:.2%}' if lost else '0',
        'fixes skipped': bench.diagnostics['skipped fixes'],
        'says so': 'yes' if 'shedding' in bench.process.output else '-',
        'ok at the end': f'{tracked} ({len(last.fixes)} held)',
        'MB: halfway, end': f'{halfway_mb:.0f}, {final_mb:.0f}',
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument('--targets', type=int, nargs='+', default=[500, 1000, 2000, 4000])
    parser.add_argument('--seconds', type=int, default=40, help='of each load, at least 25')
    options = parser.parse_args()
    first, *more = options.targets
    loads = [
        Load(f'{first} targets', first),
        Load('… all poses subscribed', first, with_poses=True),
        Load('… one reading a message', first, singly=True),
        Load(f'… {FLOOD_IDS_A_SECOND} new ids a second', first, flooded=True),
        *(Load(f'{count} targets', count) for count in more),
    ]
    os.sched_setaffinity(0, OTHER_CORES or [NODE_CORE])
    for load in loads:
        result = measure(load, max(options.seconds, 25))
        if load is loads[0]:
            print(f'| {" | ".join(result)} |\n' + '|---' * len(result) + '|')
        print(f'| {" | ".join(result.values())} |', flush=True)


if __name__ == '__main__':
    main()
