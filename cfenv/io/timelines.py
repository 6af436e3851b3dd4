from cfenv.io.loading import read_timelines as read_timelines  # SHIM
from cfenv.io.loading import timelines_from as timelines_from  # SHIM
