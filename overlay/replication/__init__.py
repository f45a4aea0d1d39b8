"""How copies of a shard stay alike: quorum writes, fresh reads, and repair by anti-entropy."""
