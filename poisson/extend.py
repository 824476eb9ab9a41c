"""What the packages above this one may use of its inside. Nothing here is a promise to users.

`inner` opens a public object. That of a system is its `Dynamics`, that of a space its
`Structure`, and that of an observable its `Quantity`.
"""

# ruff: noqa: F401  (every import here is an export)
from ._array_function import ArrayFunction, is_over_pairs
from ._checks import (
    as_matrices,
    brief,
    frozen,
    mapping,
    positive_number,
    printable,
    real_array,
    real_number,
    time_span,
    unknown,
    whole_number,
)
from ._dynamics.dynamics import Dynamics
from ._dynamics.phases import Trials
from ._dynamics.variational import Variational
from ._expressions import is_function
from ._facade import Facade, inner
from ._fields.fields import checked_fields
from ._fields.fourier import FourierBasis
from ._fields.samples import checked_points, jet_rows, point_rows, sampled
from ._layout import Layout, State, with_context
from ._lie.action import AffineAction, cayley_increment, checked_action, same_action
from ._lie.algebra import checked_algebra, combine, side_sign
from ._lie.classical_groups import unit_quaternion
from ._lie.metric import positive_definite
from ._lie.stumpff import stumpff
from ._lie.unitary import MatrixUnitary
from ._mechanics.clebsch import clebsch_action
from ._mechanics.constraints import Constraints
from ._mechanics.coordinates import reduced_indices
from ._mechanics.jets import derivative_names
from ._mechanics.lagrangian import checked_order, rate_and_acceleration, system_of
from ._mechanics.slipping import variational
from ._observable import Quantity
from ._pieces import BoundPiece, Extension
from ._scope import Bound, Flat, Scope, scalar
from ._snapshot import never_changes, snapshot
from ._spaces.canonical import CanonicalBracket
from ._spaces.copies import CopiesBracket
from ._spaces.lie_poisson import LiePoissonBracket
from ._spaces.passengers import WORK, Passengers, shown, without_work
from ._spaces.rotations import Rotations, rotations_in
from ._spaces.structure import Blocks, Bracket
from ._spaces.structure_matrix import MatrixBracket
