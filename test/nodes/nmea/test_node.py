from itertools import count
from pathlib import Path

import pymap3d
import pynmea2
import pytest
from support.bags import a_fix
from support.nmea import free_port, gpsd_reading, needs_gpsd, udp_listener
from support.ros import needs_launch

from rangefix import Anchors, Datum, Status
from rangefix.messages.convert import Composer

CONFIG = Path(__file__).parents[3] / 'config'
KIEL = Datum(54.3, 10.1, 40.0)
EXPECTED = pymap3d.enu2geodetic(30, 40, 0, 54.3, 10.1, 40)[:2]


def localizer(ros, topic='fixes'):
    """Give a function that publishes the next round of fixes."""
    from rangefix.nodes.common.base import message_type

    publisher = ros.publisher(topic, 'rangefix_ros/msg/FixArray')
    times = count(1_797_000_000)
    return lambda *fixes, datum=KIEL: publisher.publish(
        Composer(message_type).fixes(next(times), fixes, datum)
    )


def start(ros, example, outputs):
    file = str(CONFIG / example)
    return ros.start('nmea', None, '--params-file', file, '-p', f'outputs:={outputs}')


@needs_gpsd
def test_gpsd_gets_the_own_vessel_and_a_plotter_the_buoys_too(ros):
    server = f'tcp://127.0.0.1:{free_port()}'
    with udp_listener() as (plotter, address):
        start(ros, 'nmea.yaml', [server, address])
        publish = localizer(ros)
        with gpsd_reading(server) as reports:

            def position():
                publish(a_fix('vessel1'), a_fix('buoy'))
                return next((report for report in reports('TPV') if 'lat' in report), None)

            fix = ros.until(position, 'a position from gpsd')
        heard = [pynmea2.parse(plotter.recv(999).decode(), check=True) for _ in range(4)]
    assert (fix['lat'], fix['lon']) == pytest.approx(EXPECTED, abs=2e-8)
    assert [sentence.sentence_type for sentence in heard] == ['RMC', 'GGA', 'GST', 'TLL']


def test_a_plotter_is_shown_the_anchors(ros):
    from rangefix.nodes.common.base import message_type

    anchors = Composer(message_type).anchors(0, Anchors(['A1'], [[30, 40]], KIEL))
    anchors.anchors[0].state = 'suspect'
    output = ros.folder / 'sent.nmea'
    start(ros, 'nmea.yaml', [f'file:{output}'])
    publisher, publish = ros.publisher('anchors', 'rangefix_ros/msg/AnchorArray'), localizer(ros)

    def radar_target():
        publisher.publish(anchors)
        publish()
        return next((line for line in output.read_text().split('\n')[:-1] if 'TLL' in line), None)

    shown = pynmea2.parse(ros.until(radar_target, 'an anchor'), check=True)
    assert shown.target_name == 'suspect A1'
    assert (shown.latitude, shown.longitude) == pytest.approx(EXPECTED, abs=2e-8)


def test_blueos_hears_only_good_fixes_of_the_vehicle(ros):
    with udp_listener() as (blueos, address):
        node = start(ros, 'nmea_blueos.yaml', [address])
        publish = localizer(ros)
        publish(a_fix('vessel1', Status.NO_FIX), a_fix('buoy'))
        publish(a_fix('vessel1'), datum=None)
        publish(a_fix('buoy'))
        publish(a_fix('vessel1', links=7))
        gga = pynmea2.parse(blueos.recv(999).decode(), check=True)
        assert (gga.sentence_type, gga.num_sats) == ('GGA', '07')
        assert (gga.latitude, gga.longitude) == pytest.approx(EXPECTED, abs=2e-8)
        ros.until(lambda: "'vessel1' is not among the targets" in node.output)
        assert 'geodetic anchors or a datum' in node.output

        assert 'needs own' in ros.set_parameters('nmea', {'own': ''}).reason
        assert ros.set_parameters('nmea', {'own': 'buoy'}).successful
        publish(a_fix('vessel1'), a_fix('buoy', links=9))
        assert pynmea2.parse(blueos.recv(999).decode()).num_sats == '09'


@needs_launch
def test_launch_file(ros):
    with udp_listener() as (plotter, address):
        ros.launch('nmea.launch.py', 'namespace:=sea', 'own:=007', f'outputs:={address}')
        localizer(ros, '/sea/fixes')(a_fix('007'))
        assert pynmea2.parse(plotter.recv(999).decode()).status == 'A'
