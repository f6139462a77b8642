import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ['ROS_AUTOMATIC_DISCOVERY_RANGE'] = 'LOCALHOST'

settings.register_profile('seeded', derandomize=True, deadline=None, database=None)
settings.load_profile('seeded')


@pytest.fixture(scope='session')
def real_data():
    """The folder of real runs. They are not part of the project, so tests skip without it."""
    folder = os.environ.get('RANGEFIX_DATA')
    if not folder or not Path(folder).is_dir():
        pytest.skip('set RANGEFIX_DATA to the folder of real runs')
    return Path(folder)
