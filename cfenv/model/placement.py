# SHIM
from cfenv.model.generator import default_ap_operator as default_ap_operator
from cfenv.model.generator import default_ue_operator as default_ue_operator
from cfenv.model.generator import is_grid as is_grid
from cfenv.model.generator import place_aps as place_aps
from cfenv.model.generator import place_ues as place_ues
from cfenv.model.propagation import offsets_m as offsets_m
