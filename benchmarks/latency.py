"""Small checks, where fixed costs decide: start-up beside PRISM, and nesting beside Ymer."""

from pathlib import Path
from statistics import median

from benchmarks import peers
from benchmarks.measuring import FOLDER, MODELS, load, run_check, show
from benchmarks.peers import YMER_TRUE, Workload

_RUNS = 9
_ROVER = FOLDER.parent / "tests/models/small/rover.ctmc"


def start_up(prism: Path | None) -> None:
    workload = Workload(MODELS / "queue.ctmc", "", 'P>=0.3 [ F<=10 "full" ]')
    ours = median(run_check(workload).seconds for _ in range(_RUNS))
    model = load(workload)
    formulas = [workload.property, 'P>=0.4 [ F<=20 "full" ]', "P>=0.3 [ F<=10 n>8 ]"]
    seconds = [model.check(formula, seed=1, jobs=1).seconds for formula in formulas]
    names = ["first check of a loaded model", "another bound and threshold", "another goal"]
    rows = [("whole smc process", ours), *zip(names, seconds, strict=True)]
    if prism:
        runs = (
            peers.prism_sprt_process(prism, workload, error=0.01, delta=0.01) for _ in range(_RUNS)
        )
        theirs = median(run.seconds for run in runs)
        rows += [("whole PRISM process", theirs), ("ratio of the processes", ours / theirs)]
    show(f"Start-up on {workload.property}", ["", "s"], rows)


def nested(ymer: Path) -> None:
    """Both get α = β = 0.01 and the same δ. Times are medians over seeds, without start-up."""
    rows = []
    for bound in (0.3, 0.8):
        for mode, delta, error in (("shared", 0.01, None), ("fresh", 0.04, 0.01)):
            formula = f"P>={bound} [ P>=0.6 [ F<=2 link ] U<=6 {{}} ]"
            ours = Workload(_ROVER, "N=6", formula.format("pos=N"))
            theirs = Workload(_ROVER, "N=6", formula.format(f"(pos=N & {YMER_TRUE})"))
            model = load(ours)
            cold, *results = (
                model.check(
                    ours.property,
                    delta=delta,
                    nested_mode=mode,
                    nested_error=error,
                    seed=seed,
                    jobs=1,
                )
                for seed in range(_RUNS + 1)
            )
            decisions = [
                peers.ymer_sprt(
                    ymer, theirs, alpha=0.01, beta=0.01, delta=delta, nested_error=error, seed=seed
                )
                for seed in range(1, _RUNS + 1)
            ]
            verdicts = {run.verdict for run in results} | {run.verdict for run in decisions}
            if len(verdicts) > 1:
                raise SystemExit(f"{ours.property}: the verdicts differ")
            warm, peer = median(r.seconds for r in results), median(d.seconds for d in decisions)
            rows.append(
                (
                    f"P>={bound}",
                    mode,
                    delta,
                    1e3 * cold.seconds,
                    1e3 * warm,
                    1e3 * peer,
                    peer / warm,
                )
            )
    header = ["rover", "mode", "δ", "with compiling (ms)", "smc (ms)", "Ymer (ms)", "Ymer / smc"]
    show("Nested operators on one thread", header, rows)
