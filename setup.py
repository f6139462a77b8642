"""Ships msg/ inside the Python package, so that bags can be read and written without ROS.

Everything else about the pip package is in pyproject.toml.
"""

from setuptools import __version__, find_packages, setup

# An old pip may lend the system's. That of Ubuntu 22.04 would install UNKNOWN, with no command.
if int(__version__.split('.')[0]) < 77:
    raise SystemExit(f'setuptools {__version__} is too old. First run: pip install --upgrade pip')

setup(
    packages=[*find_packages('src'), 'rangefix.msg', 'rangefix.nodes.monitor.page'],
    package_dir={'': 'src', 'rangefix.msg': 'msg'},
)
