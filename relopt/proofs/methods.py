"""All the proof methods. Where several apply, a certificate has the proof of each, and the checker takes the best."""

from collections.abc import Sequence
from typing import Any

from relopt.core.clock import Clock
from relopt.proofs.corners import Corners
from relopt.proofs.method import ProofMethod
from relopt.proofs.node_groups import NodeGroups
from relopt.proofs.requirement import Requirement
from relopt.proofs.shares import Shares
from relopt.proofs.subsystems import Subsystems
from relopt.proofs.tangents import Tangents
from relopt.proofs.visits import Visits

METHODS: tuple[type[ProofMethod[Any]], ...] = (Tangents, Visits, Corners, Shares, Subsystems, NodeGroups)


def methods_for(requirements: Sequence[Requirement[Any]], clock: Clock) -> dict[str, ProofMethod[Any]]:
    """Return the methods that apply to these requirements, by name."""
    return {method.name: method(requirements, clock) for method in METHODS if method.applies(requirements)}
