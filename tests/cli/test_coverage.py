from pathlib import Path

import pytest

import smc

SMALL = Path(__file__).parent.parent / "models" / "small"
MODULATED = (SMALL / "modulated.ctmc", "S=? [ up ]", "--confidence", 0.95, "--seed", 1, "--jobs", 1)


def test_the_default_method_covers_where_lre_does_not(cli):
    options = (*MODULATED, "--epsilon", 0.02, "--runs", 100, "--json")
    default = cli("coverage", *options).json
    assert default["true_value"] == pytest.approx(0.57739327)
    assert default["all_runs"]["runs"] == 100 and default["all_runs"]["coverage"] >= 0.89
    assert cli("coverage", *options, "--steady-method", "lre").json["all_runs"]["coverage"] < 0.6


def test_it_goes_on_until_enough_intervals_have_missed(cli, tmp_path):
    pytest.importorskip("matplotlib")
    rule = ("--min-misses", 20, "--coverage-error", 0.3, "--plot", tmp_path / "c.png")
    run = cli("coverage", *MODULATED, "--steady-method", "lre", *rule)
    assert run.status == 0 and "below the 95% claimed" in run.out
    assert run.out.splitlines()[3].split()[2] == "20"
    assert (tmp_path / "c.png").read_bytes().startswith(b"\x89PNG")


def test_it_goes_on_until_the_coverage_is_precise():
    found = smc.load(SMALL / "fork.ctmc").coverage(
        "P=? [ X s=1 ]", samples=50, confidence=0.8, min_misses=1, coverage_error=0.05, seed=1
    )
    low, high = found.all_runs.interval
    assert 0.09 < high - low <= 0.1 and high > 0.8
    assert found.history[-1] == found.all_runs and not found.too_short.runs


def test_runs_that_are_too_short_are_reported_apart():
    found = smc.load(SMALL / "mm1.ctmc", {"rho": 0.5}).coverage(
        "S=? [ n>=9 ]",
        true_value=0.5**9,
        runs=20,
        epsilon=0.1,
        min_cycles=2,
        steady_method="lre",
        seed=1,
    )
    assert found.too_short.runs > 0 and "too short" in str(found)
    assert found.too_short.runs + found.long_enough.runs == found.all_runs.runs == 20


def test_undecided_runs_end_it(cli):
    arguments = (SMALL / "mm1.ctmc", "S=? [ n=0 ]", "--const", "rho=2", "--max-steps", 1000)
    run = cli("coverage", *arguments, "--true-value", 0)
    assert run.status == 3 and "most runs are undecided" in run.out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("fork.ctmc", "S>0.2 [ s=1 ]"), "must ask for a number"),
        (("fork.ctmc", "S=? [ s=0 ]"), "needs no sampling"),
        (("fork.ctmc", "S=? [ s=1 ]", "--runs", 0), "--runs"),
        (("fork.ctmc", "S=? [ s=1 ]", "--true-value", "nan"), "finite"),
        (("mm1.ctmc", "S=? [ n=0 ]", "--const", "rho=0.5"), "--true-value"),
    ],
)
def test_refusals(cli, arguments, words):
    run = cli("coverage", SMALL / arguments[0], *arguments[1:])
    assert run.status == 2 and words in run.err
