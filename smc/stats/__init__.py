"""Tests and intervals on arrays of samples, from smc's own simulator or from any other."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from smc.stats.anytime import ConfidenceSequenceTest, confidence_sequence
from smc.stats.binomial import clopper_pearson
from smc.stats.means import Moments, t_interval
from smc.stats.sampling_plan import SamplingPlan
from smc.stats.sprt import SPRT

if TYPE_CHECKING:
    from smc.stats.batch_means import BatchMeans
    from smc.stats.lre import LRE
    from smc.stats.regenerative import Regenerative
    from smc.stats.series import Condition, Estimate
    from smc.stats.sojourns import AAC

__all__ = [
    "AAC",
    "LRE",
    "SPRT",
    "BatchMeans",
    "Condition",
    "ConfidenceSequenceTest",
    "Estimate",
    "Moments",
    "Regenerative",
    "SamplingPlan",
    "clopper_pearson",
    "confidence_sequence",
    "t_interval",
]

# Every check imports this package, and few need the long-run estimators.
_ON_DEMAND = {
    "AAC": "sojourns",
    "BatchMeans": "batch_means",
    "Condition": "series",
    "Estimate": "series",
    "LRE": "lre",
    "Regenerative": "regenerative",
}


def __getattr__(name: str) -> Any:
    if name not in _ON_DEMAND:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_ON_DEMAND[name]}"), name)


def __dir__() -> list[str]:
    return __all__
