# SHIM
from cfenv.timeline.generator import draw_demand as draw_demand
