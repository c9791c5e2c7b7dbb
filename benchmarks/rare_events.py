"""Measure `--method splitting`: its cost, its growth, its coverage, and two infinite models.

    python benchmarks/rare_events.py cost growth
    python benchmarks/rare_events.py coverage infinite --reference FOLDER

FOLDER has cluster.sm, hill-toggle.prism and p53.prism from the PRISM and QVBS benchmark sets
under models/suite. Steps always include the pilot run. Everything runs on one thread.
"""

from __future__ import annotations

import argparse
import math
import resource
import sys
import time
from pathlib import Path
from statistics import NormalDist, mean

import numpy as np
from scipy.sparse import diags_array
from scipy.stats import poisson

import smc
from smc.language import build_expression, build_model, clean, parse_model, read_source
from smc.model.operations import Type
from smc.simulation.simulator import Simulator
from smc.statespace.graph import explore

SMALL = Path(__file__).parent.parent / "tests" / "models" / "small"
CONFIDENCE, PRECISION = 0.95, 0.1
OVERFLOW, JACKSON_OVERFLOW = "P=? [ n>0 U n=K ]", "P=? [ a+b>0 U b=cap ]"
# Paths seldom leave these states; the chance that they do widens the truncated model's bounds.
P53_KEPT = "pMdm2>=4 & pMdm2<=152 & Mdm2>=10 & Mdm2<=132 & Mdm2-pMdm2<=72 & pMdm2-Mdm2<=90"


def queue(capacity: int) -> smc.Model:
    return smc.load(SMALL / "mm1k.ctmc", {"rho": 0.5, "K": capacity})


def jackson(capacity: int) -> smc.Model:
    return smc.load(SMALL / "jackson.ctmc", {"cap": capacity})


def split(model: smc.Model, formula: str, seed: int) -> smc.Result:
    options = {"confidence": CONFIDENCE, "relative_error": PRECISION, "seed": seed, "jobs": 1}
    return model.check(formula, method="splitting", **options)


def exact(model: smc.Model, formula: str) -> float:
    return model.check(formula, method="exact").estimate


def covers(result: smc.Result, value: float) -> bool:
    return result.status == "estimated" and result.interval[0] <= value <= result.interval[1]


def plain_steps(model: smc.Model, formula: str, value: float) -> float:
    """z²(1-p)/(p·ε²) paths, of the length that plain paths have."""
    plain = model.check(formula, samples=100_000, seed=0, jobs=1)
    z = NormalDist().inv_cdf((1 + CONFIDENCE) / 2)
    return (z / PRECISION) ** 2 * (1 - value) / value * plain.steps / plain.samples


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*names: str) -> None:
    print()
    row(*names)
    print("|" + "---|" * len(names))


def cost(arguments: argparse.Namespace) -> None:
    header("model", "property", "exact", "steps", "plain sampling", "ratio", "worst seed's ratio")
    for name, model, formula in (
        ("mm1k, K=30", queue(30), OVERFLOW),
        ("mm1k, K=30", queue(30), "P=? [ F<=50 n=K ]"),
        ("jackson, cap=15", jackson(15), JACKSON_OVERFLOW),
    ):
        value = exact(model, formula)
        results = [split(model, formula, seed) for seed in range(arguments.seeds)]
        assert all(result.status == "estimated" for result in results)
        steps, plain = [result.steps for result in results], plain_steps(model, formula, value)
        ratios = (f"{plain / each:,.0f}" for each in (mean(steps), max(steps)))
        row(name, f"`{formula}`", f"{value:.3g}", f"{mean(steps):.2g}", f"{plain:.2g}", *ratios)


def growth(arguments: argparse.Namespace) -> None:
    header("K", "exact", "estimate", "levels", "steps")
    capacities, costs = (20, 30, 45, 67, 100), []
    for capacity in capacities:
        result = split(queue(capacity), OVERFLOW, seed=0)
        assert result.status == "estimated"
        costs.append(result.steps)
        levels = len(result.details["parts"][0]["levels"])
        value = 1 / (2**capacity - 1)
        row(capacity, f"{value:.3g}", f"{result.estimate:.3g}", levels, f"{result.steps:.2g}")
    print(f"\nSteps grow like K^{np.polyfit(np.log(capacities), np.log(costs), 1)[0]:.1f}.")


def coverage(arguments: argparse.Namespace) -> None:
    header("model", "property", "exact", "covered", "undecided", "mean estimate / exact", "steps")
    cluster = smc.load(suite(arguments) / "cluster.sm", {"N": 4})
    for name, model, formula in (
        ("cluster, N=4", cluster, 'P=? [ F<=0.2 !"minimum" ]'),
        ("mm1k, K=30", queue(30), "S=? [ n=K ]"),
        ("jackson, cap=16", jackson(16), JACKSON_OVERFLOW),
        ("mm1k, K=30", queue(30), "P=? [ F<=50 n=K ]"),
    ):
        value = exact(model, formula)
        results = [split(model, formula, seed) for seed in range(arguments.runs)]
        covered = sum(covers(result, value) for result in results)
        ratios = np.array([result.estimate / value for result in results if result.estimate])
        row(
            *(name, f"`{formula}`", f"{value:.3g}"),
            f"{covered} of {len(results)} ({covered / len(results):.1%})",
            sum(result.status == "undecided" for result in results),
            f"{ratios.mean():.3f} ± {ratios.std() / math.sqrt(len(ratios)):.3f}",
            f"{mean(result.steps for result in results):.2g}",
        )


def infinite(arguments: argparse.Namespace) -> None:
    header("model", "property", "95% interval", "steps", "CPU seconds", "truncated model", "states")
    for name, bound, goal, kept in (
        ("hill-toggle", 10, "p2>10", "p1<=90"),
        ("p53", 5, "p53>120", P53_KEPT),
    ):
        path, formula = suite(arguments) / f"{name}.prism", f"P=? [ F<={bound} {goal} ]"
        start = time.process_time()
        result = split(smc.load(path), formula, seed=0)
        seconds = time.process_time() - start
        reached, escaped, states = truncated(path, goal, kept, bound)
        row(
            *(name, f"`{formula}`", "[{:.3g}, {:.3g}]".format(*result.interval)),
            *(f"{result.steps:.2g}", f"{seconds:.1f}"),
            *(f"[{reached:.4g}, {reached + escaped:.4g}]", f"{states:,}"),
        )


def truncated(path: Path, goal: str, kept: str, bound: float) -> tuple[float, float, int]:
    """By uniformisation: the chances to reach the goal, and to leave the kept states first."""
    model = build_model(parse_model(read_source(path)), {})
    in_goal, in_kept = (
        build_expression(clean(each, ""), model, Type.BOOL) for each in (goal, kept)
    )
    simulator = Simulator(model)
    graph = explore(simulator, model.initial_states, 3_000_000, in_kept & ~in_goal)
    assert graph.complete
    goals, inside = simulator.evaluator(in_goal, in_kept)(graph.states) > 0
    rates, states = graph.rates, len(graph)
    del graph
    leaving = rates.sum(axis=1)
    step = (rates.T / leaving.max() + diags_array(1 - leaving / leaving.max())).tocsr()
    jumps = poisson(leaving.max() * bound)
    now, mixed = np.zeros((2, states))
    now[0] = 1
    for weight in jumps.pmf(np.arange(jumps.isf(1e-13) + 1)):
        if weight > 1e-18:
            mixed += weight * now
        now = step @ now
    return mixed[goals].sum(), mixed[~goals & ~inside].sum(), states


def suite(arguments: argparse.Namespace) -> Path:
    if arguments.reference is None:
        sys.exit("this study needs --reference FOLDER")
    return arguments.reference / "models" / "suite"


def main() -> None:
    studies = {study.__name__: study for study in (cost, growth, coverage, infinite)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("studies", nargs="+", choices=studies)
    parser.add_argument("--reference", type=Path, metavar="FOLDER")
    parser.add_argument("--runs", type=int, default=300, help="for each case of coverage")
    parser.add_argument("--seeds", type=int, default=10, help="for each case of cost")
    arguments = parser.parse_args()
    for name in arguments.studies:
        studies[name](arguments)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"\nPeak memory: {peak / (2**20 if sys.platform == 'darwin' else 2**10):.0f} MB")


if __name__ == "__main__":
    main()
