"""What the gateway allows, so that its visitors cannot starve the node that it runs in."""

CONNECTIONS = 512
STALL_SECONDS = 10.0
"""The longest wait for a request's head, for its body, or for a visitor to go on reading."""
BODY_BYTES = 65_536

REQUESTS = 32
VERIFICATIONS = 2
VERIFY_BYTES = 32 << 20
"""The records that one verification may read. It holds them in memory, several times over."""
QUEUE_SECONDS = 10.0
"""The longest that a request waits to be one of the requests or verifications in work."""

SHUTDOWN_SECONDS = 2
