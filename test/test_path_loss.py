import numpy as np
import pytest

from rangefix.path_loss import LogDistance, TwoRay, free_space_loss_db

DISTANCES = np.geomspace(0.2, 1e5, 60)
CURVES = [LogDistance(-40.0, 2.7), TwoRay(-35.0, 18.0), TwoRay(-35.0, 1e5)]


@pytest.mark.parametrize('curve', CURVES)
def test_distance_undoes_rssi(curve):
    assert curve.distance_m(curve.rssi_dbm(DISTANCES)) == pytest.approx(DISTANCES)


@pytest.mark.parametrize('curve', CURVES)
def test_the_slope_is_the_derivative_and_always_falls(curve):
    step = 1e-6 * DISTANCES
    numeric = (curve.rssi_dbm(DISTANCES + step) - curve.rssi_dbm(DISTANCES - step)) / (2 * step)
    assert curve.slope_db_per_m(DISTANCES) == pytest.approx(numeric, rel=1e-5)
    assert np.all(numeric < 0)


@pytest.mark.parametrize('curve', CURVES)
def test_a_distance_of_zero_is_finite(curve):
    assert np.isfinite([curve.rssi_dbm(np.zeros(1)), curve.slope_db_per_m(np.zeros(1))]).all()


def test_free_space_loses_40_db_in_the_first_metre():
    assert free_space_loss_db(np.ones(1)) == pytest.approx(40.3, abs=0.05)


@pytest.mark.parametrize('height', [0.3, 2.0])
def test_far_out_two_ray_is_the_plane_earth_law(height):
    far = np.array([1e4])
    plane_earth = 3.0 - 40 * np.log10(far) + 20 * np.log10(height**2)
    assert TwoRay.over_water(3.0, height).rssi_dbm(far) == pytest.approx(plane_earth, abs=0.01)
