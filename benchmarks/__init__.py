"""trustmesh beside `kademlia` and OpenDHT, and against itself at ten times the size.

Every target is a ratio between things measured in one run, on loopback. Run `scripts/bench`.
"""
