# SHIM
from cfenv.envs.observation import LEVEL_DB as LEVEL_DB
