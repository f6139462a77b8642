import pytest

from rangefix.paper.reproduction.tables import mean_and_error


@pytest.mark.parametrize(
    ('figures', 'text'),
    [
        ([0.30, 0.34], '0.320 ± 0.020'),
        ([204_321, 214_321], '209,000 ± 5,000'),
        ([100, 100], '100'),
        ([1e-12, 3e-12], '2e-12'),
        ([0.123456], '0.1235'),
    ],
)
def test_a_mean_has_the_digits_that_its_standard_error_supports(figures, text):
    assert mean_and_error(figures) == text
