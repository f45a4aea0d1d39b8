"""Runs the production overlay on virtual time, over an in-memory network. A seed replays a run.

Only the event loop's clock, the transport, the threads and the disk's file are stand-ins. The
simulator is for development, and is not installed with the package.
"""
