from pathlib import Path

import pytest

import smc

SMALL = Path(__file__).parents[1] / "models" / "small"


@pytest.fixture(scope="session")
def counter():
    """Three ticks at rate 2: the first comes within t with probability 1 - exp(-2t)."""
    return smc.load(SMALL / "counter.ctmc")


@pytest.fixture(scope="session")
def queue():
    """Its capacity K is left open."""
    return smc.load(SMALL / "mm1k.ctmc", constants={"rho": 0.5})
