import numpy as np
from rangefix.track.calibration import Calibration
from rangefix.track.motion import Motion
from scipy.stats import multivariate_normal

ONLY = np.array([0])


def test_each_mode_is_a_kalman_filter_and_is_weighed_by_its_likelihood():
    rng, motion = np.random.default_rng(0), Motion(2, 1)
    motion.grow_to(1)
    motion.start(ONLY, np.zeros(1), np.array([[3.0, 4.0]]), np.eye(2)[None], 1.0)
    belief = motion.belief(ONLY)
    belief.advance(np.array([1.5]))
    belief.means += rng.normal(0, 0.3, belief.means.shape)
    means, covariances, weights = belief.means[0].copy(), belief.covariances[0], belief.weights[0]
    gradients, readings, noise = rng.normal(size=(3, 5)), rng.normal(size=3), 0.25
    readings += gradients @ belief.mean[0]

    errors = readings - gradients @ belief.mean[0]
    belief.correct((gradients.T @ gradients / noise)[None], (errors @ gradients / noise)[None])

    likelihoods = []
    for mode, (mean, covariance) in enumerate(zip(means, covariances, strict=True)):
        spread = gradients @ covariance @ gradients.T + noise * np.eye(3)
        gain = covariance @ gradients.T @ np.linalg.inv(spread)
        likelihoods.append(multivariate_normal(gradients @ mean, spread).pdf(readings))
        np.testing.assert_allclose(
            belief.means[0, mode], mean + gain @ (readings - gradients @ mean)
        )
        expected = covariance - gain @ gradients @ covariance
        np.testing.assert_allclose(belief.covariances[0, mode], expected, atol=1e-9)
    np.testing.assert_allclose(belief.weights[0], weights * likelihoods / (weights @ likelihoods))


def test_calibration_with_one_prior_is_ridge_regression():
    rng, calibration = np.random.default_rng(0), Calibration(2)
    effects, readings, spreads = rng.normal(size=(30, 4)), rng.normal(size=30), [0.1, 2.0, 0.5, 0.5]
    for rows in (slice(10), slice(10, 30)):
        innovations = readings[rows] - effects[rows] @ calibration.errors
        calibration.observe(effects[rows], effects[rows], innovations, np.full(len(innovations), 4))
        calibration.revise(tuple(np.array([spread]) for spread in spreads[:3]), seconds=0.0)
    covariance = np.linalg.inv(4 * effects.T @ effects + np.diag(np.power(spreads, -2)))
    np.testing.assert_allclose(calibration.covariance, covariance)
    np.testing.assert_allclose(calibration.errors, 4 * covariance @ effects.T @ readings)
