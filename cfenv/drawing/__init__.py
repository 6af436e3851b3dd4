"""Pictures of plans and schedules. Importing this package loads matplotlib."""

from cfenv.drawing.figure import picture, rgb_array, save_picture
from cfenv.drawing.window import Window

__all__ = ["Window", "picture", "rgb_array", "save_picture"]
