"""Ships msg/ inside the Python package, so that bags can be read and written without ROS.

Everything else about the pip package is in pyproject.toml.
"""

from setuptools import find_packages, setup

setup(
    packages=[*find_packages('src'), 'rangefix.msg'],
    package_dir={'': 'src', 'rangefix.msg': 'msg'},
)
