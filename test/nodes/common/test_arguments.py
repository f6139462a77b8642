from pathlib import Path

import pytest
import yaml

from rangefix import InputError
from rangefix.nodes.common.arguments import with_values_as_text


def rewritten(text, folder):
    (folder / 'given.yaml').write_text(text)
    _, copy = with_values_as_text(['--params-file', str(folder / 'given.yaml')], folder)
    return yaml.safe_load(Path(copy).read_text())


def test_values_become_text_except_the_flags_that_rclpy_reads_itself(tmp_path):
    text = 'bay:\n  node:\n    ros__parameters: {use_sim_time: yes, a: {007: [0, 10.5], b: []}}'
    assert rewritten(text, tmp_path) == {
        '/bay/node': {
            'ros__parameters': {'use_sim_time': True, 'a.007': ['0', '10.5'], 'a.b': '[]'}
        }
    }


def test_assignments_become_text(tmp_path):
    given = ['node', '-p', 'id:=007', '-p', "name:='x'", '-p', 'at:=[0, 1.5]', '-r', 'a:=b']
    texts = with_values_as_text(given, tmp_path)[2::2]
    assert texts == ['id:="007"', 'name:="x"', 'at:="[0, 1.5]"', 'a:=b']


@pytest.mark.parametrize(
    ('text', 'advice'),
    [
        ('rate: 2', 'ros__parameters'),
        ('node:\n  ros_parameters:\n    rate: 2', 'two underscores'),
        ('node:\n\tros__parameters:', 'line 2.*spaces, not tabs'),
        ('node:\n  ros__parameters:\n    a: 1\n    a: 2', 'line 4: a is given twice'),
        ('node:\n  ros__parameters:\n    anchors: [[0, 0]]', 'anchors holds a list'),
        ('node:\n  ros__parameters:\n    use_sim_time: 1', 'true or false'),
    ],
)
def test_a_file_that_ros_would_refuse_gets_advice(tmp_path, text, advice):
    with pytest.raises(InputError, match=advice):
        rewritten(text, tmp_path)
