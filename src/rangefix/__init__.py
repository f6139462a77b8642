"""Robust localization from ranges or signal strengths.

The names in `__all__` are the public interface. Every submodule is private.
"""

from rangefix.anchors import Anchors, Datum
from rangefix.errors import InputError
from rangefix.fix import Fix, Status
from rangefix.measurements import Measurements
from rangefix.model import Model
from rangefix.settings import Settings

__all__ = ['Anchors', 'Datum', 'Fix', 'InputError', 'Measurements', 'Model', 'Settings', 'Status']
