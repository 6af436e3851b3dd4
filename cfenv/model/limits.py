# SHIM
from cfenv.model.config import MAX_APS as MAX_APS
from cfenv.model.config import MAX_OPERATORS as MAX_OPERATORS
from cfenv.model.config import MAX_REALISATIONS as MAX_REALISATIONS
from cfenv.model.config import MAX_SLOTS as MAX_SLOTS
from cfenv.model.config import MAX_TERMS as MAX_TERMS
from cfenv.model.config import MAX_TIMELINE_TERMS as MAX_TIMELINE_TERMS
from cfenv.model.config import MAX_UES as MAX_UES
from cfenv.model.config import check_size as check_size
from cfenv.model.config import check_slots as check_slots
