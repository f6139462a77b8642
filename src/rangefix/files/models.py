"""Model files: what `rangefix calibrate` writes and `--model` reads.

The keys are spelled out here, not taken from the classes, so that the format outlives them.
"""

import json
import math
from pathlib import Path
from typing import Any

import yaml

from rangefix.errors import InputError
from rangefix.files.atomic import open_output
from rangefix.files.yaml_file import read_yaml
from rangefix.limits import MAX_METRES
from rangefix.model import Model, RangeModel, RssiModel
from rangefix.path_loss import LogDistance, PathLoss, TwoRay

VERSION = 1

_FORMAT = 'rangefix-model'
_METRES, _DB = (-MAX_METRES, MAX_METRES), (-500.0, 500.0)


def write_model(model: Model, path: str | Path) -> None:
    """Write JSON if the name ends in .json, and otherwise YAML."""
    document: dict[str, Any] = {'format': _FORMAT, 'version': VERSION}
    if model.ranges:
        document['ranges'] = _plain(_ranges_section(model.ranges))
    if model.rssi:
        document['rssi'] = _plain(_rssi_section(model.rssi))
    if Path(path).suffix.lower() == '.json':
        text = json.dumps(document, indent=2, ensure_ascii=False) + '\n'
    else:
        text = yaml.safe_dump(document, sort_keys=False, allow_unicode=True)
    with open_output(path) as stream:
        stream.write(text)


def read_model(path: str | Path) -> Model:
    """Read a model file of any version so far, as YAML or JSON whatever its name."""
    document = read_yaml(path)
    try:
        return _model(_Section(document, ''))
    except InputError as error:
        raise InputError(f'{path}: {error}') from None


def _ranges_section(model: RangeModel) -> dict[str, Any]:
    return {
        'scale': model.scale,
        'offset_m': model.offset_m,
        'noise_m': model.noise_m,
        'noise_per_m': model.noise_per_m,
        'anchor_bias_m': dict(model.anchor_bias_m),
    }


def _rssi_section(model: RssiModel) -> dict[str, Any]:
    curve = model.path_loss
    assert isinstance(curve, LogDistance | TwoRay)
    two_ray = isinstance(curve, TwoRay)
    shape = 'crossover_m' if two_ray else 'exponent'
    return {
        'path_loss': 'two-ray' if two_ray else 'log-distance',
        'power_at_1m_dbm': curve.power_at_1m_dbm,
        shape: getattr(curve, shape),
        'shadowing_db': model.shadowing_db,
        'fading_db': model.fading_db,
        'sensitivity_dbm': model.sensitivity_dbm,
        'anchor_offset_db': dict(model.anchor_offset_db),
        'target_offset_db': dict(model.target_offset_db),
    }


def _plain(value: Any) -> Any:
    """Turn numpy's numbers and strings into Python's, with no more digits than mean anything."""
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    return value if isinstance(value, str) else float(f'{value:.7g}')


def _model(top: '_Section') -> Model:
    if top.take('format', None) != _FORMAT:
        raise InputError(f"not a model file: it lacks 'format: {_FORMAT}'. See rangefix calibrate")
    if (version := top.number('version', (1, math.inf))) != VERSION:
        raise InputError(f'version {version:g} needs a newer rangefix; this one reads {VERSION}')
    ranges, rssi = top.section('ranges'), top.section('rssi')
    top.finish()
    return Model(
        ranges=_range_model(ranges) if ranges else None, rssi=_rssi_model(rssi) if rssi else None
    )


def _range_model(section: '_Section') -> RangeModel:
    model = RangeModel(
        scale=section.number('scale', (1e-3, 1e3), default=1.0),
        offset_m=section.number('offset_m', _METRES, default=0.0),
        noise_m=section.number('noise_m', (1e-12, MAX_METRES)),
        noise_per_m=section.number('noise_per_m', (0.0, 1e3), default=0.0),
        anchor_bias_m=section.by_id('anchor_bias_m', _METRES),
    )
    section.finish()
    return model


def _rssi_model(section: '_Section') -> RssiModel:
    model = RssiModel(
        path_loss=_path_loss(section),
        shadowing_db=section.number('shadowing_db', (0.01, 500.0)),
        fading_db=section.number('fading_db', (0.0, 500.0)),
        sensitivity_dbm=section.number('sensitivity_dbm', (-500.0, 0.0)),
        anchor_offset_db=section.by_id('anchor_offset_db', _DB),
        target_offset_db=section.by_id('target_offset_db', _DB),
    )
    section.finish()
    return model


def _path_loss(section: '_Section') -> PathLoss:
    kind, power = section.take('path_loss', None), section.number('power_at_1m_dbm', _DB)
    if kind == 'log-distance':
        return LogDistance(power, section.number('exponent', (0.1, 10.0)))
    if kind == 'two-ray':
        return TwoRay(power, section.number('crossover_m', (0.01, MAX_METRES)))
    raise InputError('rssi.path_loss must be log-distance or two-ray')


class _Section:
    """A mapping whose keys are taken one by one, so that those left over can be named."""

    def __init__(self, content: Any, prefix: str):
        if not isinstance(content, dict):
            where = prefix.rstrip('.') or 'a model file'
            raise InputError(f"{where} must hold lines of the form 'key: value'")
        self._content = dict(content)
        self._prefix = prefix
        self._known: list[str] = []

    def take(self, key: str, default: Any) -> Any:
        self._known.append(key)
        return self._content.pop(key, default)

    def number(self, key: str, bounds: tuple[float, float], default: float | None = None) -> float:
        if (value := self.take(key, default)) is None:
            raise InputError(f'{self._prefix}{key} is missing')
        try:
            number = float(value.replace('−', '-') if isinstance(value, str) else value)
        except (TypeError, ValueError):
            number = math.nan
        if not bounds[0] <= number <= bounds[1]:
            found = repr(value[:40]) if isinstance(value, str) else f'a {type(value).__name__}'
            raise InputError(
                f'{self._prefix}{key} must be a number from {bounds[0]:g} to {bounds[1]:g}, '
                f'with a decimal point and no unit, not {found}'
            )
        return number

    def section(self, key: str) -> '_Section | None':
        content = self.take(key, None)
        return None if content in (None, '', 'null') else _Section(content, f'{self._prefix}{key}.')

    def by_id(self, key: str, bounds: tuple[float, float]) -> dict[str, float]:
        if (section := self.section(key)) is None:
            return {}
        return {radio: section.number(radio, bounds) for radio in list(section._content)}

    def finish(self) -> None:
        for key in self._content:
            known = ', '.join(self._known)
            raise InputError(f'unknown key {self._prefix + key[:40]!r}; the keys here are {known}')
