# SHIM
from cfenv.timeline.costs import Penalties
from cfenv.timeline.costs import State as State
from cfenv.timeline.costs import restarted as restarted

Prices = Penalties
