"""What a node keeps on disk: its data folder, and its shards in SQLite."""
