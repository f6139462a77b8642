"""From pressure to depth."""

from dataclasses import dataclass
from typing import TypeVar

from rangefix.arrays import Floats
from rangefix.settings import check_settings, setting

ATMOSPHERE_PA = 101_325.0
_GRAVITY = 9.80665

_Values = TypeVar('_Values', float, Floats)


@dataclass(frozen=True, kw_only=True)
class Water:
    """Its surface is at z = 0."""

    TITLE = 'Depth from pressure'

    water_density: float = setting(
        1025.0, float, 'Fresh water has about 1000.', unit='kg/m³', low=500.0, high=2000.0
    )
    surface_pressure: float | None = setting(
        None,
        float,
        'What the sensor reads at the surface: 0 for a gauge. By default, FluidPressure reads '
        'one standard atmosphere there.',
        unit='Pa',
        low=0.0,
        high=1e6,
    )

    def __post_init__(self) -> None:
        check_settings(self)

    def z(self, pressure_pa: _Values) -> _Values:
        return (self._surface_pa - pressure_pa) / (self.water_density * _GRAVITY)

    def pressure_pa(self, z: _Values) -> _Values:
        return self._surface_pa - z * self.water_density * _GRAVITY

    @property
    def _surface_pa(self) -> float:
        return ATMOSPHERE_PA if self.surface_pressure is None else self.surface_pressure
