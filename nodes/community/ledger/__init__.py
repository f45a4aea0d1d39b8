"""A community's records folded into columns, and from those, the feedback that counts."""

from nodes.community.ledger.ledger import Ledger
from nodes.community.ledger.snapshot import Remark, Snapshot, TagIndex

__all__ = ["Ledger", "Remark", "Snapshot", "TagIndex"]
