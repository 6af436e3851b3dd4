# SHIM
from cfenv.envs.actions.switch_and_move import SwitchAndMove as SwitchAndMove
