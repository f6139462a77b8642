"""The direction of imports that docs/architecture.md describes."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parent.parent / 'src' / 'rangefix'
LAYERS = (
    ('sparse',),
    ('engine', 'estimate', 'track', 'snapshot'),
    ('io', 'radio', 'sim', 'layout', 'report'),
    ('cli', 'nodes'),
)
PATH_LOSS = {'rangefix.radio.path_loss', 'rangefix.radio.calibration'}


def imports_of(part):
    paths = [*(PACKAGE / part).rglob('*.py'), *PACKAGE.glob(f'{part}.py')]
    assert paths
    for node in (node for path in paths for node in ast.walk(ast.parse(path.read_bytes()))):
        if isinstance(node, ast.ImportFrom):
            yield node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize('level', range(len(LAYERS) - 1))
def test_imports_point_down_and_leave_ros_to_the_nodes(level):
    above = [f'rangefix.{part}' for layer in LAYERS[level + 1 :] for part in layer]
    imported = {name for part in LAYERS[level] for name in imports_of(part)} - PATH_LOSS
    assert [name for name in imported if name.startswith((*above, 'rclpy'))] == []
