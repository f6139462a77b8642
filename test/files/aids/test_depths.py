import pytest
from support.tables import save

from rangefix import InputError
from rangefix.files.aids.depths import read_depths
from rangefix.water import Water


@pytest.mark.parametrize(
    ('header', 'cell', 'water'),
    [
        ('z', '-10', Water()),
        ('depth', '10', Water()),
        ('Depth (ft)', '32.808', Water()),
        ('depth (negative down)', '-10', Water()),
        ('height,depth', '3,10', Water()),
        ('pressure (dbar)', '10.052', Water(surface_pressure=0)),
        ('pressure_mbar', '1980.7', Water(surface_pressure=1e5, water_density=1000)),
    ],
)
def test_ten_metres_down(tmp_path, header, cell, water):
    path = save(tmp_path / 'd.csv', f'time,target,{header}\n0,T,{cell}\n')
    assert read_depths(path, water=water).z == pytest.approx([-10], abs=1e-3)


@pytest.mark.parametrize(
    ('header', 'cell', 'cause'),
    [
        ('depth', '-10', 'would be above the water'),
        ('pressure', '2', 'needs its unit'),
        ('pressure (bar)', '2', 'may or may not include the air'),
        ('altitude', '2', 'no depth column'),
        ('z', 'deep', 'no row can be read'),
    ],
)
def test_what_could_be_misread_is_refused(tmp_path, header, cell, cause):
    with pytest.raises(InputError, match=cause):
        read_depths(save(tmp_path / 'd.csv', f'time,target,{header}\n0,T,{cell}\n'))
