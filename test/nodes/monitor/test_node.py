import socket
from contextlib import ExitStack, suppress

import pytest
from support.monitor import Feed, Monitor, fix


def test_it_follows_the_localizer_of_its_own_namespace(ros):
    in_bay = ('-r', '__ns:=/bay')
    monitor = Monitor(ros, *in_bay)
    ros.start('localizer', {}, *in_bay)
    diagnostics = ros.publisher('/diagnostics', 'diagnostic_msgs/msg/DiagnosticArray')
    simulator = ros.start('simulator', {'localizer': 'localizer', 'loss': 0.0}, *in_bay)
    ros.until(lambda: len(monitor.state('?target=buoy1')['links']) == 8, 'all links of a buoy')
    state = monitor.state()
    assert (len(state['anchors']), len(state['targets']), state['source']) == (8, 8, '/bay/fixes')

    def warnings():
        return ' '.join(warning['text'] for warning in monitor.state()['warnings'])

    from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus

    statuses = [
        DiagnosticStatus(name=f'{namespace}/winch: motor', level=b'\x02', message='jammed')
        for namespace in ('bay', 'harbour')
    ]
    ros.until(lambda: diagnostics.publish(DiagnosticArray(status=statuses)) or 'Jam' in warnings())
    assert 'Jammed. (bay/winch: motor)' in warnings() and 'harbour' not in warnings()
    assert simulator.stop() == 0


def test_it_only_shows_and_no_browser_holds_it_up(ros):
    monitor = Monitor(ros)
    assert monitor.ask('/')[0] == 200 and monitor.state()['targets'] == []
    assert {monitor.ask('/state.json', method)[0] for method in ('POST', 'PUT', 'DELETE')} == {405}
    assert {monitor.ask(path)[0] for path in ('/node.py', '/../interface.py')} == {404}
    assert monitor.ask('/state.json?since=soon')[0] == 400
    assert monitor.ask('/state.json', Host='example.org')[0] == 403
    assert monitor.ask('/state.json', Host='localhost:9000')[0] == 200

    feed = Feed(ros, [fix(f'buoy{number}') for number in range(200)])
    ros.until(lambda: monitor.state()['targets'], 'the fixes')
    greedy = b'GET /state.json HTTP/1.1\r\nHost: localhost\r\n\r\n' * 300
    with ExitStack() as stuck:
        for request in (b'', b'GET /sta', b'\x16\x03\x01 not HTTP\r\n\r\n', greedy):
            browser = stuck.enter_context(socket.create_connection(('127.0.0.1', monitor.port)))
            browser.sendall(request)  # and never read
        later = feed.time + 1
        ros.until(lambda: monitor.state()['time'] > later, 'newer fixes')

        state = monitor.state()
        rest = monitor.state(f'?run={state["run"]}&since={state["time"]}')['targets'][0]['track']
        assert state['targets'][0]['track'] and all(point[0] > state['time'] for point in rest)
        assert monitor.state('?run=other&since=1e9')['targets'][0]['track']
        assert monitor.process.stop() == 0


def test_a_second_monitor_takes_another_port_unless_it_was_given_one(ros):
    with ExitStack() as held:
        with suppress(OSError):  # then it is in use already
            held.enter_context(socket.create_server(('127.0.0.1', 8080)))
        second = ros.start('monitor')
        ros.until(lambda: 'the live map is at http://127.0.0.1:' in second.output, 'its address')
        port = held.enter_context(socket.create_server(('127.0.0.1', 0))).getsockname()[1]
        third = ros.start('monitor', {'port': port})
        assert third.wait(60) == 2
    assert f'port {port}: Address already in use' in third.output


def test_an_empty_address_does_not_mean_every_interface():
    from rangefix import InputError
    from rangefix.nodes.monitor.interface import MonitorSettings

    with pytest.raises(InputError, match='address is empty'):
        MonitorSettings(address='')
