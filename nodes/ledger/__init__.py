"""A community's records folded into columns, and from those, the feedback that counts."""

from nodes.ledger.contents import Contents, Originals
from nodes.ledger.ledger import Ledger

__all__ = ["Contents", "Ledger", "Originals"]
