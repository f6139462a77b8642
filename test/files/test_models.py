import numpy as np
import pytest

from rangefix import InputError, Model
from rangefix.files.models import read_model, write_model
from rangefix.model import CC2538_DEFAULTS, RangeModel, RssiModel
from rangefix.path_loss import LogDistance, TwoRay

# Users keep files like this one. Never edit it: it has to open for ever.
VERSION_1 = """\
format: rangefix-model
version: 1
ranges:
  scale: 1.07
  offset_m: -0.25
  noise_m: 0.5
  noise_per_m: 1e-3
  anchor_bias_m:
    007: 0.125
    no: -0.5
rssi:
  path_loss: log-distance
  power_at_1m_dbm: -45.1
  exponent: 3.47
  shadowing_db: 5
  fading_db: 2.5
  sensitivity_dbm: -97
  anchor_offset_db:
    Nordø: 1.5
  target_offset_db:
    0012.4b00.060d.b21a: -2
"""
MEANING = Model(
    ranges=RangeModel(
        scale=1.07,
        offset_m=-0.25,
        noise_m=0.5,
        noise_per_m=0.001,
        anchor_bias_m={'007': 0.125, 'no': -0.5},
    ),
    rssi=RssiModel(
        path_loss=LogDistance(-45.1, 3.47),
        shadowing_db=5.0,
        fading_db=2.5,
        sensitivity_dbm=-97.0,
        anchor_offset_db={'Nordø': 1.5},
        target_offset_db={'0012.4b00.060d.b21a': -2.0},
    ),
)


@pytest.fixture
def path(tmp_path):
    return tmp_path / 'model.yaml'


@pytest.mark.parametrize('encoding', ['utf-8', 'utf-8-sig', 'utf-16', 'cp1252'])
def test_version_1_opens(path, encoding):
    path.write_text(VERSION_1, encoding=encoding)
    assert read_model(path) == MEANING


def test_version_1_opens_as_json_with_two_ray(path):
    path.write_text(
        '{\n\t"format": "rangefix-model", "version": 1, "rssi": {"path_loss": "two-ray",'
        '"power_at_1m_dbm": -34, "crossover_m": 18.5, "shadowing_db": 2, "fading_db": 3,'
        '"sensitivity_dbm": -97}}'
    )
    model = read_model(path)
    assert model.ranges is None
    assert model.rssi.path_loss == TwoRay(-34.0, 18.5)


@pytest.mark.parametrize('name', ['model.yaml', 'model.json', 'model'])
@pytest.mark.parametrize('model', [MEANING, Model(ranges=MEANING.ranges), Model()])
def test_what_is_written_reads_back(tmp_path, name, model):
    write_model(model, tmp_path / name)
    assert read_model(tmp_path / name) == model


def test_numpy_values_are_written_as_plain_ones(path):
    ranges = RangeModel(noise_m=np.float64(0.5), anchor_bias_m={np.str_('A'): np.float32(2)})
    write_model(Model(ranges=ranges, rssi=CC2538_DEFAULTS), path)
    assert read_model(path).ranges == ranges
    assert read_model(path).rssi.path_loss.crossover_m == pytest.approx(18.38, abs=0.01)


@pytest.mark.parametrize(
    ('old', 'new', 'message'),
    [
        ('version: 1', 'version: 2', 'needs a newer rangefix'),
        ('format: rangefix-model', 'anchors: 3', 'not a model file'),
        ('scale: 1.07', 'scale: 1,07', "ranges.scale must be a number .* not '1,07'"),
        ('scale: 1.07', 'scale: .nan', 'ranges.scale must be a number'),
        ('scale: 1.07', 'scale: [1]', 'not a list'),
        ('scale: 1.07', 'scael: 1.07', "unknown key 'ranges.scael'"),
        ('  noise_m: 0.5\n', '', 'ranges.noise_m is missing'),
        ('no: -0.5', '007: -0.5', 'line 10: 007 is given twice'),
        ('exponent: 3.47', 'exponent: -2', 'rssi.exponent must be a number from 0.1'),
        ('log-distance', 'okumura', 'log-distance or two-ray'),
        ('  offset_m', '\toffset_m', 'line 5: .* use spaces, not tabs'),
        (VERSION_1, '', "'key: value'"),
        (VERSION_1, '{"format": ', 'line 1: expected the node content'),
        (VERSION_1, '\x01\x02', 'is not'),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(path, old, new, message):
    path.write_text(VERSION_1.replace(old, new), encoding='utf-8')
    with pytest.raises(InputError, match=f'model.yaml.*{message}'):
        read_model(path)


def test_a_missing_file_is_named(path):
    with pytest.raises(InputError, match=r'model\.yaml: No such file'):
        read_model(path)


def test_a_huge_file_is_refused(path):
    path.write_text(('#' * 1023 + '\n') * 17_000)
    with pytest.raises(InputError, match='the limit is 16 MiB'):
        read_model(path)
