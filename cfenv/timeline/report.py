# SHIM
from cfenv.timeline.problem import TERMS as TERMS
from cfenv.timeline.problem import TimelineEvaluation as TimelineEvaluation
