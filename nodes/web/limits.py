"""What the gateway allows, so that its visitors cannot starve the node that it runs in."""

CONNECTIONS = 512
STALL_SECONDS = 10.0
"""The longest wait for a request's head, for its body, or for a visitor to go on reading."""
BODY_BYTES = 65_536
FORM_BYTES = 2 << 20
"""Of a page's form. The largest names every service of a community twice."""

REQUESTS = 32
VERIFICATIONS = 1
VERIFY_BYTES = 8 << 20
"""The records that a verification may read. A fit takes up to 70 times their size in memory."""
QUEUE_SECONDS = 10.0
"""The longest that a request waits to be one of the requests or verifications in work."""

SHUTDOWN_SECONDS = 2
