"""Mass-action reaction networks beside rebop."""

import math
from collections import Counter

import numpy as np

import smc
from benchmarks.measuring import REPEATS, fastest, samples_for, show
from benchmarks.peers_rebop import Network, Reaction, rebop_runs

_MAX_STANDARD_ERRORS = 4.5

DIMERS = Network(
    [
        Reaction(("gene",), ("gene", "mrna"), 25),
        Reaction(("mrna",), ("mrna", "protein"), 100),
        Reaction(("protein", "protein"), ("dimer",), 0.001),
        Reaction(("mrna",), (), 0.1),
        Reaction(("protein",), (), 1),
    ],
    {"gene": 1},
    end_time=3,
)


def enzyme_cascade() -> Network:
    """Five tiers. In each, the tier above activates a substrate and a phosphatase resets it."""
    reactions, initial = [], {"active0": 30}
    for tier in range(1, 6):
        idle, active = f"idle{tier}", f"active{tier}"
        initial |= {idle: 300, f"phosphatase{tier}": 20}
        steps = (f"active{tier - 1}", idle, active), (f"phosphatase{tier}", active, idle)
        for enzyme, substrate, product in steps:
            bound = f"{enzyme}_{substrate}"
            reactions += [
                Reaction((enzyme, substrate), (bound,), 0.02),
                Reaction((bound,), (enzyme, substrate), 1),
                Reaction((bound,), (enzyme, product), 2),
            ]
    return Network(reactions, initial, end_time=20)


def model_text(network: Network, watched: str) -> str:
    """The same chain in the PRISM language, with unbounded counts."""
    species = dict.fromkeys(s for each in network.reactions for s in each.reactants + each.products)
    lines = [f"{name} : int init {network.initial.get(name, 0)};" for name in species]
    for reaction in network.reactions:
        needed, change = Counter(reaction.reactants), Counter(reaction.products)
        change.subtract(needed)
        guard = " & ".join(f"{name}>={count}" for name, count in needed.items()) or "true"
        factors = [f"({name}-{k})" for name, count in needed.items() for k in range(count)]
        updates = " & ".join(f"({name}'={name}{by:+})" for name, by in change.items() if by)
        lines.append(
            f"[] {guard} -> {'*'.join([str(float(reaction.rate)), *factors])} : {updates};"
        )
    return "\n".join(["ctmc module m", *lines, f"endmodule rewards true : {watched}; endrewards"])


def against_rebop() -> None:
    rows = []
    for name, network, watched in (
        ("dimers", DIMERS, "dimer"),
        ("cascade", enzyme_cascade(), "active3"),
    ):
        model, formula = smc.loads(model_text(network, watched)), f"R=? [ I={network.end_time} ]"
        samples = samples_for(model, formula, 2)
        ours = fastest(model, formula, samples=samples, jobs=1)
        runs = samples // 4
        theirs = min((rebop_runs(network, runs) for _ in range(REPEATS)), key=lambda r: r.seconds)
        counts = theirs.final_counts[watched]
        assert ours.estimate is not None
        gap = (
            abs(ours.estimate - np.mean(counts))
            / np.std(counts)
            / math.sqrt(1 / runs + 1 / samples)
        )
        if gap > _MAX_STANDARD_ERRORS:
            raise SystemExit(f"{name}: {ours.estimate} against rebop's {np.mean(counts)}")
        speeds = samples / ours.seconds, runs / theirs.seconds
        sizes = len(network.reactions), ours.steps / samples
        rows.append((name, *sizes, *speeds, speeds[0] / speeds[1], float(gap)))
    header = [
        "network",
        "reactions",
        "steps a path",
        "paths/s",
        "rebop paths/s",
        "ratio",
        "gap (s.e.)",
    ]
    show("Reaction networks on one thread", header, rows)
