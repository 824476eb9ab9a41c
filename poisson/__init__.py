"""Geometry: Lie algebras and groups, Poisson brackets, and Hamiltonian systems."""

from ._lie.action import Action
from ._lie.algebra import LieAlgebra
from ._lie.classical import abelian, se, sl, so, su
from ._lie.group import LieGroup
from ._lie.metric import Metric
from ._observable import Observable
from ._spaces.canonical import Canonical
from ._spaces.lie_poisson import LiePoisson
from ._spaces.space import Space
from ._system import Piece, System
from ._tracing import TraceError

__all__ = [
    "Action",
    "Canonical",
    "LieAlgebra",
    "LieGroup",
    "LiePoisson",
    "Metric",
    "Observable",
    "Piece",
    "Space",
    "System",
    "TraceError",
    "abelian",
    "se",
    "sl",
    "so",
    "su",
]
