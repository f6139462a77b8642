import pytest

from rangefix.arrays import objects


@pytest.mark.parametrize('values', [[], ['a'], [(), ()], [('a', 'b'), ('c', 'd')], [('a',), ()]])
def test_objects_keeps_each_tuple_as_one_entry(values):
    array = objects(iter(values))
    assert array.shape == (len(values),) and array.tolist() == values
