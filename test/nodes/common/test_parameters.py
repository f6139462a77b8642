from dataclasses import dataclass

import pytest

from rangefix import InputError
from rangefix.nodes.common.parameters import SettingsGroup
from rangefix.settings import setting


@dataclass(frozen=True)
class Example:
    rate: float = setting(2.0, float, 'Rate.', unit='Hz', low=0.1, high=10.0)
    count: int | None = setting(None, int, 'Count.', low=0)
    name: str = setting('tag', str, 'Name.', fixed=True)
    flag: bool = setting(False, bool, 'Flag.')
    topics: tuple[str, ...] = setting(('a',), tuple, 'Topics.')


@pytest.mark.parametrize(
    ('name', 'given', 'meant'),
    [
        ('rate', 3, 3.0),
        ('rate', '5e-1', 0.5),
        ('rate', None, 2.0),
        ('count', '007', 7),
        ('count', 4.0, 4),
        ('count', '0xabcd', 0xABCD),
        ('count', 'null', None),
        ('name', 12, '12'),
        ('name', 'none', 'none'),
        ('flag', 'Yes', True),
        ('topics', '[007, b]', ('007', 'b')),
        ('topics', [1, 2], ('1', '2')),
        ('topics', 'single', ('single',)),
        ('topics', '[]', ()),
    ],
)
def test_values_take_the_declared_type(name, given, meant):
    value = getattr(SettingsGroup(Example(), None).revised({name: given}), name)
    assert value == meant and type(value) is type(meant)


@pytest.mark.parametrize(
    ('name', 'given'),
    [
        ('rate', 'nan'),
        ('rate', '2,5'),
        ('rate', True),
        ('rate', [1.0]),
        ('count', 1.5),
        ('count', '9' * 30),
        ('flag', 'maybe'),
        ('topics', '[a, [b]]'),
        ('topics', '[a'),
        ('topics', [b'x']),
    ],
)
def test_anything_else_is_refused_by_name(name, given):
    with pytest.raises(InputError, match=f'{name} must be'):
        SettingsGroup(Example(), None).revised({name: given})


def test_only_what_can_take_effect_may_change():
    assert SettingsGroup(Example(), None).is_read_only('rate')
    live = SettingsGroup(Example(), print)
    assert live.is_read_only('name') and not live.is_read_only('rate')
