"""A driver that times rebop 0.9, a simulator of reaction networks, on one thread."""

import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import rebop
from numpy.typing import NDArray


@dataclass(frozen=True)
class Reaction:
    """A mass-action reaction; a species is listed once for each molecule.

    The propensity is `rate` times the falling factorial of each reactant's count, with no
    division by a factorial: ("A", "A") fires at rate·A·(A-1), not at half of that.
    """

    reactants: tuple[str, ...]
    products: tuple[str, ...]
    rate: float


@dataclass(frozen=True)
class Network:
    """Reactions, initial counts (0 for a species left out) and the time at which a run ends."""

    reactions: Sequence[Reaction]
    initial: Mapping[str, int]
    end_time: float


@dataclass(frozen=True)
class Runs:
    """Each species' final count in every run, the wall time, and the representation that won."""

    final_counts: Mapping[str, NDArray[np.int64]]
    seconds: float
    sparse: bool


def rebop_runs(network: Network, runs: int, *, seed: int = 1) -> Runs:
    """Simulate `runs` runs with dense and again with sparse reactions, and keep the faster."""
    seeds = np.random.SeedSequence(seed).generate_state(runs, np.uint64).tolist()
    timings = [_time_runs(network, seeds, sparse=sparse) for sparse in (False, True)]
    return min(timings, key=lambda timing: timing.seconds)


def _time_runs(network: Network, seeds: Sequence[int], *, sparse: bool) -> Runs:
    system = rebop.Gillespie()
    for reaction in network.reactions:
        system.add_reaction(reaction.rate, reaction.reactants, reaction.products)
    # `system.run` spends milliseconds on an xarray for each run, so call the Rust core beneath it.
    core = system.gillespie
    core.set_init(dict(network.initial))
    counts: defaultdict[str, list[int]] = defaultdict(list)
    seconds = 0.0
    for seed in seeds:
        start = time.perf_counter()
        # One interval records only the first and the last state.
        _, record = core.run(network.end_time, 1, {}, seed, sparse)
        seconds += time.perf_counter() - start
        for species, (_, final) in record.items():
            counts[species].append(final)
    final_counts = {name: np.array(values, dtype=np.int64) for name, values in counts.items()}
    return Runs(final_counts, seconds, sparse)
