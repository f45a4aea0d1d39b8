"""The trust-management node: an overlay peer that answers queries on the shards it holds."""
