"""DWM1001 UWB tags."""
