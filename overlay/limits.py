"""The limits of nodes, clients and files, in one place. A refusal names the one that it hit.

The headings, values and docstrings here make the tables of docs/limits.md. After changing one, run
`python -m docs.generate`.
"""

_MIB = 1 << 20

# What a record may hold.
RECORD_BYTES = _MIB
"""The size of one signed record. A larger one is refused. The client splits an import into as many
records as it needs."""
NAME_CHARACTERS = 200
"""The length of a name, a label or a rating's reference. A longer one is refused, except that a
reference in a file is cut, with a warning."""
TEXT_CHARACTERS = 2_000
"""The length of a comment, a reply, a description or a URL. A longer one is refused, except that a
comment in a file is cut, with a warning."""
CRITERIA = 32
"""The criteria in one rating or file. More are refused. Different raters can still give a community
more than this; those that the fewest keys use are then averaged as `(others)`."""
RECORD_ENTRIES = 50_000
"""The entries in one record. A record with more is refused."""
RECORD_NAMES = 10_000
"""The names in each list of a profile, and the keys in one admission or revocation. More are
refused."""
CLOCK_AHEAD_SECONDS = 300
"""How far ahead of a node's clock a new record may be dated. A later one is refused. A node also
refuses to join another whose clock differs from its own by more."""
DATED_AHEAD_SECONDS = 2 * CLOCK_AHEAD_SECONDS
"""How far ahead an entry may be dated and still count. A later one is copied between replicas, but
is left out of answers until then. This is twice the limit above, because the node that took the
record may itself be ahead."""
OBSERVATIONS = 2**48
"""The observations that one entry of a roll-up or an import may stand for. More are refused."""

# What a node holds.
SHARD_BYTES = 512 * _MIB
"""The size of one community's records. A full community refuses ratings and imports, until some are
retracted or purged. It still answers queries."""
SHARD_RESERVE = 1 / 8
"""Extra room in a full community, as a share of `SHARD_BYTES`. Only vouches, roll-ups, retractions
and purges may use it."""
SHARD_WARNING = 0.8
"""When a community is this full, the node's log and every answer say so."""
SHARD_COPY_FACTOR = 2
"""Repair stops copying records to a replica at this multiple of `SHARD_BYTES`. Replicas that are
cut off from each other can each fill up with different records, so the merged community may be over
its limit. Retractions and purges make room, so they may use the reserve even beyond this size."""
REPLICAS = 15
"""The largest value of the setting `replicas`. A node does not start with more."""
WRITE_QUEUE_BYTES = 64 * _MIB
"""The records that wait to be written to disk. Beyond this, a write is told that the node is
busy."""
CACHE_BYTES = 1_024 * _MIB
"""The default of the setting `cache_mb`: the memory for communities and their fits. Beyond it, the
community that was used longest ago is dropped, and its next query loads it from disk."""
LOADED_COMMUNITIES = 1_024
"""The number of small communities in memory, however little memory they take. Beyond it, the one
that was used longest ago is dropped."""
FITS_A_COMMUNITY = 4
"""The fits that are kept for one community, such as one for each model. Beyond this, the party that
has the most loses its oldest. The default fit always stays."""
WAITING_COMPUTATIONS = 512
"""The queries of all parties that wait for a fit or a thread. Beyond this, a party that already has
one waiting is told that the node is busy, or is throttled if it is a guest."""
REMEMBERED_PEERS = 64
"""The neighbours, and the lost nodes, that a node remembers so that it can find the network again.
It forgets any more."""
TRACKED_KEYS = 10_000
"""The entries in each table that a node or a client keeps in memory, such as its routes. The oldest
entry is forgotten."""

# What one party's queries may take of a node.
WAITING_QUERIES = 128
"""One key's queries that wait for a fit or a thread. Any more are told that the node is busy."""
GUEST_WAITING_QUERIES = 16
"""The same for the guests at one address. Any more are throttled."""
GUEST_CPU_SHARE = 0.05
"""The share of one processor that the queries of the guests at one address may use, with the refits
that those queries start. Beyond it they are throttled."""
GUEST_CPU_SECONDS = 0.5
"""The unused processor time that those guests can save up."""

# What the guests at one address may send a node.
GUEST_REQUESTS_A_SECOND = 50
"""Requests of every kind. Any more are throttled."""
GUEST_SAVED_SECONDS = 10
"""Unused requests and writes can be saved up for this long, and then sent at once."""
GUEST_READ_COST = 10
"""A request for a batch of records, as `export` and `--verify` make, counts as this many."""
GUEST_CONNECTION_COST = 10
"""A new connection counts as this many requests."""
GUEST_WRITES_A_MINUTE = 120
"""Records written. Any more are throttled."""
GUEST_BYTES_AN_HOUR = _MIB
"""The size of those records. Any more are throttled."""
GUESTS_TOGETHER = 10
"""All addresses together may send this many times the requests, writes and bytes of one. Beyond
that, every guest is throttled."""
GUEST_SHARE_OF_ROOM = 0.5
"""Guests' writes are refused once the community, or the room that the node has on its disk, is this
full. The rest is kept for members. Guests can still retract."""
GUEST_CONNECTIONS_A_SECOND = 30
"""New connections. Any more must wait their turn, because each handshake costs a node a few
milliseconds."""
GUEST_REFUSALS_A_SECOND = 100
"""Requests that are throttled. Each one beyond this also closes its connection, because even
refusing takes time."""

# What a roster may hold.
FOUNDERS = 32
"""The founders that a charter names. A charter with more is refused."""
KEPT_RECORDS = 25_000
"""The earlier records that a charter keeps in force. A charter with more is refused."""
ROSTER_BYTES_A_FOUNDER = 2 * _MIB
"""The size of one founder's records, once the network has a charter. That founder's further records
are refused, so that one stolen key cannot fill every node's memory."""

# What a connection may do.
HANDSHAKE_BYTES = 8_192
"""The size of a message in the handshake. A larger one closes the connection."""
REQUEST_BYTES = 4 * _MIB
"""The size of a request. A client does not send a larger one, and a node closes the connection if
it gets one."""
NODE_REPLY_BYTES = 8 * _MIB
"""The size of a reply that a node takes from another node, or that a gateway takes while it
verifies an answer. A larger one closes the connection."""
CLIENT_REPLY_BYTES = 256 * _MIB
"""The same for any other reply to a client, such as a long ranking."""
UNSENT_BYTES = 32 * _MIB
"""The requests that wait to be sent on one connection. Any more fail as if the node were busy."""
CONNECTIONS_IN = 512
"""The connections to one node. A new one always gets in: the node closes the idlest connection of
the party that has the most."""
CONNECTIONS_OUT = 256
"""The connections that a node or a client keeps open to others. Beyond this it closes the idle ones
that it used longest ago."""
REQUESTS_IN_FLIGHT = 256
"""The unanswered requests on one connection. Any more are told that the node is busy."""
REQUESTS_A_SECOND = 50_000
"""The requests on one connection. Any more are told that the node is busy."""
HANDSHAKE_SECONDS = 5
"""The time to connect and to prove one's key. After it the connection is closed."""
IDLE_SECONDS = 60
"""The caller closes a connection that it has not used for this long. The node that it called waits
twice as long."""
TRANSFER_SECONDS = 120
"""The extra time that a call is given while large messages are still moving on its connection, as
on a slow link. After it the call fails."""

# What one message may ask for or carry.
BATCH_BYTES = _MIB
"""A batch of records ends with the record that takes it past this size. The reader then asks for
the next batch."""
BATCH_ITEMS = 2_048
"""The records or ids in one batch, and the items in most other lists. A longer list is refused."""
SURVEY_RANGES = 64
"""The ranges of ids that two replicas compare in one request. Repair sends as many requests as it
needs."""
STREAM_RECORDS = 100_000
"""The roll-ups that a replica lists when it is asked which ones have not been replaced. It leaves
any more out of that list."""
OWN_WRITES = 4_096
"""A client makes sure that its answers count its own latest records in a community, up to this
many. Its older ones count as other clients' writes do."""

# What a file may hold.
FILE_BYTES = 256 * _MIB
"""The size of the file, unpacked. Split a larger one, and import the parts."""
FILE_LINES = 10_000_000
"""Its lines or rows."""
FILE_COLUMNS = 1_000
"""Its columns."""
FILE_CELLS = 100_000_000
"""Its rows times its columns."""
LINE_CHARACTERS = _MIB
"""The length of one line, JSON record or cell."""
JSON_CONTAINERS = 5_000_000
"""The objects and arrays in a JSON file. JSON is read far more slowly than CSV, and this many take
about a minute."""
TOML_DEPTH = 100
"""How deeply a file of settings may nest. Real settings nest three levels deep, and far deeper ones
would exhaust the parser's stack or the memory."""
