import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ['ROS_AUTOMATIC_DISCOVERY_RANGE'] = 'LOCALHOST'

settings.register_profile('seeded', derandomize=True, deadline=None, database=None)
settings.load_profile('seeded')


@pytest.fixture(scope='module')
def browser():
    from support.browser import chromium

    with chromium() as running:
        yield running


@pytest.fixture
def open_tab(browser):
    """Opens a page. In the end none may have failed, or asked for anything from elsewhere."""
    from support.browser import LAPTOP, Tab

    tabs = []

    def open_one(url, device=LAPTOP):
        tabs.append(Tab(browser, url, device))
        return tabs[-1]

    yield open_one
    for tab in tabs:
        tab.page.context.close()
    assert [problem for tab in tabs for problem in tab.problems] == []


@pytest.fixture(scope='session')
def real_data():
    """The folder of real runs. They are not part of the project, so tests skip without it."""
    folder = os.environ.get('RANGEFIX_DATA')
    if not folder or not Path(folder).is_dir():
        pytest.skip('set RANGEFIX_DATA to the folder of real runs')
    return Path(folder)
