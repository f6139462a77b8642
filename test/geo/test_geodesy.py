import numpy as np
import pytest

from rangefix import Datum, InputError
from rangefix.geo.geodesy import datum_of, geodetic_anchors, to_geodetic, to_local

DATUMS = [Datum(54.1, -10.5), Datum(-16.8, 179.99, 30), Datum(78.2, 15.6, -5), Datum(0, 0)]


def earth_centred(places):
    """WGS 84 from its definition, independent of the library in use."""
    latitude, longitude = np.radians(places[:, :2]).T
    flattening = 1 / 298.257223563
    e2 = flattening * (2 - flattening)
    normal = 6378137 / np.sqrt(1 - e2 * np.sin(latitude) ** 2)
    across = (normal + places[:, 2]) * np.cos(latitude)
    up = (normal * (1 - e2) + places[:, 2]) * np.sin(latitude)
    return np.column_stack([across * np.cos(longitude), across * np.sin(longitude), up])


def distances(points):
    return np.linalg.norm(points[:, None] - points, axis=-1)


def places_around(datum, depth=0):
    """Points in a square 10 km wide."""
    north, east, down = np.random.default_rng(0).uniform(-1, 1, (3, 20))
    longitude = datum.longitude + 0.045 * east / np.cos(np.radians(datum.latitude))
    columns = datum.latitude + 0.045 * north, (longitude + 180) % 360 - 180
    return np.column_stack([*columns, datum.altitude + depth * down])


@pytest.mark.parametrize('datum', DATUMS)
def test_three_dimensions_keep_distances_and_come_back(datum):
    places = places_around(datum, depth=500)
    local = to_local(places, datum)
    assert distances(local) == pytest.approx(distances(earth_centred(places)), abs=1e-6)
    assert earth_centred(to_geodetic(local, datum)) == pytest.approx(
        earth_centred(places), abs=1e-4
    )


@pytest.mark.parametrize('datum', DATUMS)
def test_two_dimensions_follow_the_curve_of_the_sea(datum):
    places = places_around(datum)
    local = to_local(places[:, :2], datum)
    assert distances(local) == pytest.approx(distances(earth_centred(places)), abs=0.005)
    assert earth_centred(to_geodetic(local, datum)) == pytest.approx(
        earth_centred(places), abs=1e-4
    )


def test_a_level_frame_is_true_to_scale_on_a_mountain_lake():
    places, datum = places_around(Datum(46, 8, 2000), depth=2), Datum(46, 8)
    local = to_local(places, datum, height=2000)
    assert local[:, 2] == pytest.approx(places[:, 2])
    assert distances(local) == pytest.approx(distances(earth_centred(places)), abs=0.005)


def test_x_is_east_and_y_is_north():
    east, north = to_local([[0, 0.001], [0.001, 0]], Datum(0, 0))
    assert east == pytest.approx([111.319, 0], abs=1e-3)
    assert north == pytest.approx([0, 110.574], abs=1e-3)


def test_no_position_gives_no_coordinates():
    places = to_geodetic([[np.nan, np.nan], [0, 0]], DATUMS[0])
    assert np.isnan(places[0]).all()
    assert places[1] == pytest.approx([54.1, -10.5, 0])


@pytest.mark.parametrize('level', [False, True])
@pytest.mark.parametrize('datum', DATUMS)
def test_the_datum_follows_from_one_point(datum, level):
    position = np.array([7000, -6000, 12])
    found = datum_of(position, to_geodetic([position], datum, level)[0], level)
    assert (found.latitude, found.longitude) == pytest.approx(
        (datum.latitude, datum.longitude), abs=1e-9
    )
    assert found.altitude == pytest.approx(datum.altitude, abs=1e-4)


def test_the_default_datum_does_not_depend_on_the_order_of_the_anchors():
    places = [[54.1, -10.5, 3], [54.2, -10.4, 3]]
    assert geodetic_anchors(['A1', 'A2'], places).datum == Datum(54.1, -10.5, 0)
    assert geodetic_anchors(['A2', 'A1'], places[::-1]).datum == Datum(54.1, -10.5, 0)


@pytest.mark.parametrize(
    ('place', 'cause'), [([54.1, 10.5], 'is a sign wrong'), ([154.1, 10.5], 'not on earth')]
)
def test_an_anchor_in_the_wrong_part_of_the_world_is_named(place, cause):
    with pytest.raises(InputError, match=f"'A2'.*{cause}"):
        geodetic_anchors(['A1', 'A2'], [[54.1, -10.5], place])
