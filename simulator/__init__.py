"""Runs the production node and client on virtual time, over an in-memory network.

Only the clocks, the transport, the threads and the disk's file are stand-ins, and a seed replays a
run. `faults` puts a run together: a `world` of machines, a `workload` of users, a `nemesis` that
breaks things, and the `checks` that judge it by the `history` of its writes. The simulator is for
development, and is not installed with the package.
"""
