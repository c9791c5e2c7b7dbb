"""Tests and intervals on arrays of samples, from smc's own simulator or from any other."""

from smc.stats.anytime import ConfidenceSequenceTest, confidence_sequence
from smc.stats.binomial import clopper_pearson
from smc.stats.means import Moments, t_interval
from smc.stats.sampling_plan import SamplingPlan
from smc.stats.sprt import SPRT

__all__ = [
    "SPRT",
    "ConfidenceSequenceTest",
    "Moments",
    "SamplingPlan",
    "clopper_pearson",
    "confidence_sequence",
    "t_interval",
]
