from types import SimpleNamespace

from rangefix.nodes.localizer import host_clock


def test_a_step_is_told_once_and_an_interruption_is_none(monkeypatch):
    readings = [(0, 100, 0), (1, 101, 9), (9, 109, 9), (10, 107, 10), (60, 157.1, 60)]
    values = iter(value for reading in readings for value in reading)
    scripted = SimpleNamespace(monotonic=values.__next__, time=values.__next__)
    monkeypatch.setattr(host_clock, 'time', scripted)
    clock = host_clock.HostClock()
    told = [clock.read() for _ in range(4)]
    assert told == [(100, 0, 0), (109, 9, 0), (107, 10, -3), (157.1, 60, 0)]
