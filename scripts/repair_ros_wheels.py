"""The ROS 2 wheels' CMake files name the include folders of the machine that built them.

Run this with the Python that is to use them, and give the prefix that they were installed in.
"""

import re
import sys
import sysconfig
from pathlib import Path

import numpy as np

here = f'"{sysconfig.get_path("include")};{np.get_include()}"'
for path in Path(sys.argv[1]).glob('share/*/cmake/*pyExport.cmake'):
    path.write_text(re.sub(r'"/opt/python/cp3[^"]*"', lambda _: here, path.read_text()))
