"""The long-run operators, S and R [ S ]: independent replications that grow until they suffice."""

from smc.checking.longrun.checker import LongRunChecker, compare_methods

__all__ = ["LongRunChecker", "compare_methods"]
