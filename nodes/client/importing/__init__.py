"""Importing files, and withdrawing imports. Two rules decide what counts:

1. The rows that count are those of the imports that stand. A row in several imports counts once.
2. A row that a retraction or a purge took out is left out of later imports, until someone who is
   entitled to asks for it back.

An import stores only the rows that the key's other imports do not hold already, and *borrows* the
rest. Before an import is retracted, the rows that others borrow from it are stored again under one
of those. A founder cannot sign for the importer, so a purge takes out all that the import stored.

`batches` turns rows into records, and `fingerprints` tells rows apart. `notes` are the records that
say what was borrowed and what was withdrawn. `history` reads a key's imports from the network, and
`storing` adds to them. `recognition` compares a file with them. `files` and `withdrawal` are the
two jobs.
"""

from nodes.client.importing.files import import_table
from nodes.client.importing.withdrawal import list_imports, note_purge, retract

__all__ = ["import_table", "list_imports", "note_purge", "retract"]
