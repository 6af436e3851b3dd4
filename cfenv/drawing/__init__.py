"""Pictures of plans and schedules. Importing this package loads matplotlib."""

from cfenv.drawing.figure import Window, picture, rgb_array, save_picture

__all__ = ["Window", "picture", "rgb_array", "save_picture"]
