# SHIM
from cfenv.envs.vector import resets_in_same_step as resets_in_same_step
