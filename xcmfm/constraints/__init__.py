"""From a constraint spec to a named basis: groups, formulas and explicit matrices."""

from xcmfm.constraints.basis import Basis
from xcmfm.constraints.build import ConstraintSpec, build_basis, constraint_matrix

__all__ = ["Basis", "ConstraintSpec", "build_basis", "constraint_matrix"]
