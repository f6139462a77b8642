"""What the live map costs, in the node and in Chromium, with its tracks at their full length.

    scripts/with-ros python benchmarks/monitor_load.py [--targets 8 500] [--picture FILE]

Fixes come at 2 Hz, and 12 anchors each send the readings of all targets once a second. The page is
dragged without pause, and drawn without a GPU. Times are processor times, so other load matters
little. Needs Linux.
"""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from rangefix import Measurements
from rangefix.display.text import markdown_table
from rangefix.messages.convert import Composer
from rangefix.nodes.common.base import message_type
from rangefix.sim.scenes import make_scene

sys.path.append(str(Path(__file__).resolve().parents[1] / 'test'))
from support.browser import Tab, chromium
from support.monitor import Monitor, fix
from support.ros import Ros

TRACK_S, FILLING_STEP_S, MEASURED_S, FRAMES = 600, 5, 20, 200
DRAG = """async (frames) => {
  for (let frame = 0; frame < frames; frame++) {
    map.pan(frame % 20 < 10 ? 3 : -3, 0);
    await new Promise(requestAnimationFrame);
  }
}"""


def measure(browser, ros, count, picture):
    scene, composer = make_scene(anchor_count=12, target_count=count), Composer(message_type)
    monitor = Monitor(ros)
    ros.listen('ranges', 'rangefix_ros/msg/RangeArray')
    fixes, anchors, ranges = (
        ros.publisher(topic, f'rangefix_ros/msg/{kind}Array')
        for topic, kind in (('fixes', 'Fix'), ('anchors', 'Anchor'), ('ranges', 'Range'))
    )
    noise = np.random.default_rng(0)

    def send_fixes(stamp):
        while scene.time < stamp:
            scene.step()
        truth = scene.truth
        places = truth.position + noise.normal(0, 0.3, truth.position.shape)
        rows = zip(truth.target, places, truth.corrupted, strict=True)
        made = [fix(name, *place, corrupted=bad, corrupted_since=1) for name, place, bad in rows]
        anchors.publish(composer.anchors(stamp, scene.anchors))
        fixes.publish(composer.fixes(stamp, made))

    for stamp in range(FILLING_STEP_S, TRACK_S + 1, FILLING_STEP_S):
        send_fixes(stamp)
        time.sleep(0.05)
    tab = Tab(browser, monitor.url)
    tab.page.select_option('#tracks', 'Infinity')

    readings = [composer.ranges(Measurements(1, scene.targets, a, 50)) for a in scene.anchors.ids]
    began, used = time.monotonic(), cpu_s(monitor.process.pid)
    for tick in range(1, 2 * MEASURED_S + 1):
        send_fixes(TRACK_S + tick / 2)
        for message in readings[tick % 2 :: 2]:
            ranges.publish(message)
        tab.page.wait_for_timeout(max(1e3 * (began + tick / 2 - time.monotonic()), 0))
    share = (cpu_s(monitor.process.pid) - used) / MEASURED_S
    if picture:
        tab.page.screenshot(path=picture)

    ros.node.create_timer(0.5, lambda: send_fixes(TRACK_S + MEASURED_S))
    tools = tab.page.context.new_cdp_session(tab.page)
    tools.send('Performance.enable', {'timeDomain': 'threadTicks'})
    tab.page.evaluate(DRAG, FRAMES)
    metrics = {m['name']: m['value'] for m in tools.send('Performance.getMetrics')['metrics']}
    tab.page.context.close()

    state = monitor.state()
    queries = ('', f'?run={state["run"]}&since={state["time"]}')
    first, later = (len(monitor.ask(f'/state.json{query}')[1]) / 1e3 for query in queries)
    frame_ms = 1e3 * metrics['TaskDuration'] / FRAMES
    return [str(count), f'{share:.0%}', f'{frame_ms:.1f}', f'{first:,.0f}', f'{later:,.0f}']


def cpu_s(process_id):
    stat = Path(f'/proc/{process_id}/stat').read_text().rpartition(')')[2].split()
    return (int(stat[11]) + int(stat[12])) / os.sysconf('SC_CLK_TCK')


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument('--targets', type=int, nargs='+', default=[8, 500])
    parser.add_argument('--picture', help='save a picture of the last page here')
    options, rows = parser.parse_args(), []
    with chromium() as browser, tempfile.TemporaryDirectory() as folder:
        for count in options.targets:
            with Ros(Path(folder)) as ros:
                rows.append(measure(browser, ros, count, options.picture))
    header = ['targets', "node's CPU", 'a frame (ms)', 'first answer (kB)', 'later ones (kB)']
    print(markdown_table(header, rows))


if __name__ == '__main__':
    main()
