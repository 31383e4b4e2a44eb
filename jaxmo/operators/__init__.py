"""The parts of an evolutionary algorithm: selection, variation and survival."""

from jaxmo.operators.discrete import BitFlip, RandomReset, TwoPointCrossover, UniformCrossover
from jaxmo.operators.kinds import ByKind
from jaxmo.operators.numeric import SBX, DifferentialEvolution, GaussianMutation, PolynomialMutation
from jaxmo.operators.permutations import Insertion, Inversion, OrderCrossover
from jaxmo.operators.reference_directions import DirectionSurvival
from jaxmo.operators.selection import Members, RandomSelection, Selection, Tournament
from jaxmo.operators.survival import (
    CrowdingSurvival,
    HypervolumeSurvival,
    StrengthSurvival,
    Survival,
)
from jaxmo.operators.variation import Chain, Variation

__all__ = [
    "SBX",
    "BitFlip",
    "ByKind",
    "Chain",
    "CrowdingSurvival",
    "DifferentialEvolution",
    "DirectionSurvival",
    "GaussianMutation",
    "HypervolumeSurvival",
    "Insertion",
    "Inversion",
    "Members",
    "OrderCrossover",
    "PolynomialMutation",
    "RandomReset",
    "RandomSelection",
    "Selection",
    "StrengthSurvival",
    "Survival",
    "Tournament",
    "TwoPointCrossover",
    "UniformCrossover",
    "Variation",
]
