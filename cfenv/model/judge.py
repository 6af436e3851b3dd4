"""Version 0.2 pickled an `Evaluation` with a cache of this type once its violations were read."""

from cfenv.model.evaluator import EvaluationBuffers as Findings

__all__ = ["Findings"]
