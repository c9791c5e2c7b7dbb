"""Drivers that run the model checkers Ymer 4.3 and PRISM 4.9, given by path, on one thread.

Every time here is wall time, so compare it with wall time, on an otherwise idle machine.
"""

import re
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

# True in every state. Ymer evaluates nested operators only when both sides of an until are
# probabilistic; this makes a side so without changing its meaning. See `ymer_sprt`.
YMER_TRUE = "P>=0.5 [ F<=0 true ]"

_PRISM_MAX_PATH_LENGTH = 10**9


class PeerError(RuntimeError):
    """A peer could not be run, refused its input or gave no usable answer."""


@dataclass(frozen=True)
class Workload:
    """A model file, its constants (such as "N=3,T=1.5", or "") and one property."""

    model: Path
    constants: str
    property: str


@dataclass(frozen=True)
class Sampling:
    """An estimate. `seconds` excludes start-up and parsing; `steps` is the total of all paths."""

    paths: int
    estimate: float
    seconds: float
    steps: int


@dataclass(frozen=True)
class Decision:
    """A verdict, and the number of outermost paths that it took."""

    verdict: bool
    paths: int
    seconds: float


def ymer(binary: Path, workload: Workload, paths: int, *, seed: int = 1) -> Sampling:
    """Estimate a `P=?` property from `paths` paths, timed by Ymer's clock around its sampling."""
    output = _run_ymer(binary, workload, seed, f"--fixed-sample-size={paths}")
    sampled = int(_last(r"(\d+) observations\.", output))
    states_per_path = float(_last(r"^Path length mean: (\S+)", output))
    return Sampling(
        paths=sampled,
        estimate=float(_last(r"^Pr\[.*\] = (\S+)", output)),
        seconds=_ymer_seconds(output),
        steps=round(sampled * (states_per_path - 1)),
    )


def ymer_sprt(
    binary: Path,
    workload: Workload,
    *,
    alpha: float,
    beta: float,
    delta: float,
    nested_error: float | None = None,
    seed: int = 1,
) -> Decision:
    """Decide a threshold property by Ymer's SPRT with memoization, timed without start-up.

    `nested_error` must be below δ/(0.5+δ); Ymer's default is 0.8 of that limit.

    Ymer takes a nested operator on just one side of an until to be true, without testing it. Such
    a run is refused here. Write `a U<=t (b & YMER_TRUE)` for `a U<=t b` with a probabilistic `a`,
    and `YMER_TRUE U<=t b` for `F<=t b` with a probabilistic `b`. Ymer has no `G`, `X` or `R`.
    """
    options = [f"--alpha={alpha}", f"--beta={beta}", f"--delta={delta}"]
    if nested_error is not None:
        options.append(f"--nested-error={nested_error}")
    output = _run_ymer(
        binary, workload, seed, "--threshold-algorithm=sprt", "--memoization", *options
    )
    paths_per_test = [int(count) for count in re.findall(r"(\d+) observations\.", output)]
    if paths_per_test and _is_nested(workload.property):
        # The memo holds an entry for each test run, the outermost ones included.
        tests_run = float(_last(r"^Sample cache size mean: (\S+)", output))
        if tests_run <= len(paths_per_test):
            raise PeerError(
                f"Ymer ran no inner test for {workload.property}: "
                f"make both sides of the until probabilistic with {YMER_TRUE}"
            )
    return Decision(
        verdict=_last(r"^Property is (true|false)", output) == "true",
        paths=sum(paths_per_test),
        seconds=_ymer_seconds(output),
    )


def prism(binary: Path, workload: Workload, paths: int) -> Sampling:
    """Estimate a `P=?` property from `paths` paths, timed by PRISM's clock around its sampling.

    One process samples twice and the second round counts, as the first runs at half speed while
    the JVM compiles; ask for at least two seconds' worth of paths. PRISM gives the mean path
    length to two digits, so `steps` is rough. Its command line takes no seed.
    """
    twice = Workload(workload.model, workload.constants, f"{workload.property};" * 2)
    output = _run_prism(binary, twice, "-simmethod", "ci", "-simsamples", str(paths))
    sampled = _prism_paths(output)
    return Sampling(
        paths=sampled,
        estimate=float(_last(r"^Result: (\S+)", output)),
        seconds=float(_last(r"^Sampling complete: \d+ iterations in (\S+) seconds", output)),
        steps=round(sampled * float(_last(r"^Path length statistics: average (\S+),", output))),
    )


def prism_sprt_process(binary: Path, workload: Workload, *, error: float, delta: float) -> Decision:
    """Decide a threshold property by PRISM's SPRT, timing the whole process, start-up included.

    PRISM has one setting for both bounds: α = β = `error`.
    """
    options = ["-simmethod", "sprt", "-simconf", str(error), "-simwidth", str(delta)]
    start = time.perf_counter()
    output = _run_prism(binary, workload, *options)
    seconds = time.perf_counter() - start
    verdict = _last(r"^Result: (true|false)", output) == "true"
    return Decision(verdict=verdict, paths=_prism_paths(output), seconds=seconds)


def _run_ymer(binary: Path, workload: Workload, seed: int, *options: str) -> str:
    common = ["--thread-count=1", "--report-statistics", f"--seed={seed}"]
    constants = f"--const={workload.constants}"
    with tempfile.TemporaryDirectory() as folder:
        properties = Path(folder, "property.csl")
        properties.write_text(workload.property + "\n", encoding="utf-8")
        return _run(binary, *common, *options, constants, workload.model, properties)


def _ymer_seconds(output: str) -> float:
    return float(_last(r"^Model checking time mean: (\S+)", output))


def _is_nested(formula: str) -> bool:
    """Whether a probability threshold stands inside square brackets."""
    prefixes = (formula[: match.start()] for match in re.finditer(r"\bP\s*[<>]", formula))
    return any(prefix.count("[") > prefix.count("]") for prefix in prefixes)


def _run_prism(binary: Path, workload: Workload, *options: str) -> str:
    common = ["-sim", "-simpathlen", str(_PRISM_MAX_PATH_LENGTH)]
    constants = ["-const", workload.constants] if workload.constants else []
    output = _run(binary, workload.model, "-pf", workload.property, *constants, *common, *options)
    # PRISM can report that a property failed and still exit with status 0.
    if error := re.search(r"^Error: .*", output, re.MULTILINE):
        raise PeerError(f"{binary}: {error[0]}")
    return output


def _prism_paths(output: str) -> int:
    return int(_last(r"^Sampling complete: (\d+) iterations", output))


def _run(binary: Path, *arguments: str | Path) -> str:
    try:
        process = subprocess.run(
            [binary.absolute(), *arguments], capture_output=True, text=True, check=False
        )
    except OSError as error:
        raise PeerError(f"cannot run {binary}: {error.strerror}") from error
    if process.returncode != 0:
        reason = process.stderr.strip() or _ending(process.stdout)
        raise PeerError(f"{binary} ended with status {process.returncode}: {reason}")
    return process.stdout


def _last(pattern: str, output: str) -> str:
    """The group of the last match of `pattern` in a peer's output."""
    matches: list[str] = re.findall(pattern, output, re.MULTILINE)
    if not matches:
        raise PeerError(f"nothing matches {pattern!r} in output that ends:\n{_ending(output)}")
    return matches[-1]


def _ending(output: str) -> str:
    return "\n".join(output.strip().splitlines()[-5:])
