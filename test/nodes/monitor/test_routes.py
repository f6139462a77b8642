from rangefix.nodes.monitor.routes import Routes


def test_a_route_has_the_latest_places_and_starts_afresh_with_the_clock():
    routes = Routes(length_s=3)
    for time in range(10):
        routes.extend(time, {'buoy': {'position': [time, 5, 0]}, 'pier': {'position': [1, 2, 0]}})
    assert routes.since('buoy', -1) == [(time, time, 5) for time in (6, 7, 8, 9)]
    assert routes.since('buoy', 8) == [(9, 9, 5)] and routes.since('pier', -1) == [(0, 1, 2)]
    routes.extend(2, {'buoy': {'position': [7, 7, 0]}})
    assert routes.since('buoy', -1) == [(2, 7, 7)] and routes.since('pier', -1) == []
