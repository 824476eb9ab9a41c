"""Geometry: Lie algebras and groups, Poisson brackets, and Hamiltonian systems."""

from coadjoint_compiler import TraceError

from ._fields.fields import VectorFields
from ._fields.lagrangian import FieldLagrangian, FieldSystem
from ._lie.action import Action
from ._lie.algebra import LieAlgebra
from ._lie.classical import abelian, se, sl, so, su
from ._lie.group import LieGroup
from ._lie.metric import Metric
from ._lie.semidirect import semidirect
from ._maps import PoissonMap
from ._mechanics.clebsch import ClebschSystem
from ._mechanics.coordinates import CoordinateLagrangian, CoordinateSystem
from ._mechanics.lagrangian import Lagrangian, OstrogradskySystem
from ._mechanics.shapes import ShapeLagrangian
from ._observable import Observable
from ._pieces import Piece
from ._spaces.canonical import Canonical
from ._spaces.complex import Complex
from ._spaces.lie_poisson import LiePoisson
from ._spaces.space import Space
from ._spaces.structure_matrix import StructureMatrix
from ._system import System
from ._traceable import traceable

__all__ = [
    "Action",
    "Canonical",
    "ClebschSystem",
    "Complex",
    "CoordinateLagrangian",
    "CoordinateSystem",
    "FieldLagrangian",
    "FieldSystem",
    "Lagrangian",
    "LieAlgebra",
    "LieGroup",
    "LiePoisson",
    "Metric",
    "Observable",
    "OstrogradskySystem",
    "Piece",
    "PoissonMap",
    "ShapeLagrangian",
    "Space",
    "StructureMatrix",
    "System",
    "TraceError",
    "VectorFields",
    "abelian",
    "se",
    "semidirect",
    "sl",
    "so",
    "su",
    "traceable",
]
