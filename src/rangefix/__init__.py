"""Robust localization from ranges or signal strengths.

The names in `__all__` are the public interface, with those of `rangefix.paper`. Every other
submodule is private.
"""

from rangefix.aids import AnchorPositions, Depths, Odometry
from rangefix.anchors import Anchors, Datum
from rangefix.engine.smooth.smoother import smooth
from rangefix.engine.stream.localizer import Localizer
from rangefix.errors import InputError
from rangefix.files.models import read_model, write_model
from rangefix.fix import Fix, Status
from rangefix.health import AnchorHealth, Health
from rangefix.measurements import Measurements
from rangefix.model import Model
from rangefix.settings import Settings
from rangefix.snapshot import Fixes, locate
from rangefix.surveying.call import survey
from rangefix.surveying.result import Survey

__all__ = [
    'AnchorHealth',
    'AnchorPositions',
    'Anchors',
    'Datum',
    'Depths',
    'Fix',
    'Fixes',
    'Health',
    'InputError',
    'Localizer',
    'Measurements',
    'Model',
    'Odometry',
    'Settings',
    'Status',
    'Survey',
    'locate',
    'read_model',
    'smooth',
    'survey',
    'write_model',
]
