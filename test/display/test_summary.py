import pytest

from rangefix import Model
from rangefix.display.summary import describe_model
from rangefix.display.text import listing, metres, percent
from rangefix.model import CC2538_DEFAULTS, RangeModel


def test_a_model_is_described_with_its_largest_biases_first():
    biases = {'A': 0.1, 'B': -0.7, 'C': 0.001}
    ranges = RangeModel(scale=1.07, noise_m=0.5, noise_per_m=0.01, anchor_bias_m=biases)
    lines = describe_model(Model(ranges=ranges, rssi=CC2538_DEFAULTS))
    assert lines['range noise'] == '0.50 m and 1.00% of the range'
    assert lines['anchor biases'] == 'B -0.70, A +0.10 m, and 1 smaller'
    assert lines['path loss'] == 'two-ray, -34.3 dBm at 1 m, crossover at 18.4 m'
    assert describe_model(Model()) == {}


@pytest.mark.parametrize(
    ('names', 'text'),
    [('', ''), ('a', 'a'), ('abc', 'a, b and c'), ('abcd', 'a, b and 2 others')],
)
def test_listing(names, text):
    assert listing(list(names), most=2) == text


@pytest.mark.parametrize(
    ('length', 'text'),
    [(1234.4, '1,234 m'), (12.34, '12.3 m'), (0.0123, '0.012 m'), (-1e-9, '0.000 m')],
)
def test_metres(length, text):
    assert metres(length) == text


def test_only_none_and_all_are_rounded_to_the_ends():
    shares = (0, 0.004, 0.5, 0.996, 1 - 1e-15)
    assert [percent(share) for share in shares] == ['0%', '<1%', '50%', '>99%', '100%']
    assert percent(0.9996, 1) == '>99.9%'
