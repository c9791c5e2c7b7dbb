"""Measured error rates where they are worst: outer and inner values exactly δ from a threshold."""

import pytest

import smc

ALPHA, BETA, DELTA, RUNS = 0.15, 0.08, 0.1, 300

# From the start a path takes the good branch with chance p. The inner probability of "done" is
# 0.5+δ in the good state and 0.5-δ in the bad one, so the outer probability is exactly p.
MODEL = smc.loads("""
ctmc
const double p;
module m
  s : [0..4];
  [] s=0 -> p : (s'=1) + 1-p : (s'=2);
  [] s=1 -> 0.6 : (s'=3) + 0.4 : (s'=4);
  [] s=2 -> 0.4 : (s'=3) + 0.6 : (s'=4);
endmodule
label "done" = s=3;
""")
NESTED_ERRORS = {"shared": 0.02, "fresh": 0.1}


def formula(relation):
    return f'P{relation}0.7 [ X P>=0.5 [ X "done" ] ]'


def share_of(verdict, relation, p, mode, runs=RUNS):
    options = {"alpha": ALPHA, "beta": BETA, "delta": DELTA, "jobs": 1, "constants": {"p": p}}
    options |= {"nested_mode": mode, "nested_error": NESTED_ERRORS[mode]}
    verdicts = [
        MODEL.check(formula(relation), seed=seed, **options).verdict for seed in range(runs)
    ]
    assert None not in verdicts
    return verdicts.count(verdict) / runs


@pytest.mark.parametrize(
    ("mode", "relation", "holding", "failing"),
    [("shared", ">=", 0.8, 0.6), ("fresh", "<", 0.6, 0.8)],
)
def test_error_rates_at_the_edges_are_within_alpha_and_beta(mode, relation, holding, failing):
    for p, truth in ((holding, True), (failing, False)):
        exact = MODEL.check(formula(relation), constants={"p": p}, method="exact")
        assert exact.verdict is truth and exact.estimate == pytest.approx(p)
    assert share_of(False, relation, holding, mode) <= ALPHA
    assert share_of(True, relation, failing, mode) <= BETA


@pytest.mark.parametrize("mode", NESTED_ERRORS)
def test_the_same_measurement_exceeds_the_bound_inside_the_indifference_region(mode):
    assert share_of(True, ">=", 0.69, mode, runs=100) > 2 * BETA


def test_fresh_mode_tests_against_the_adjusted_thresholds():
    """Inner tests seldom use all their error, so the rates above would hide a slip here."""
    options = {"nested_mode": "fresh", "nested_error": 0.1, "delta": DELTA, "seed": 1}
    result = MODEL.check(formula(">="), constants={"p": 0.8}, **options)
    assert result.details["thresholds"] == pytest.approx([1 - (1 - 0.6) * 0.9, 0.8 * 0.9])
