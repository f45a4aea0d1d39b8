"""Who is on the ring: the routing table, the leaf set, failure detection and clients' routes."""
