"""Every limit, in one place. Each is above real use, and each refusal names the one it hit."""

_MIB = 1 << 20

# What a record may hold.
RECORD_BYTES = _MIB
NAME_CHARACTERS = 200
TEXT_CHARACTERS = 2_000
CRITERIA = 32
RECORD_ENTRIES = 50_000
RECORD_NAMES = 10_000
"""In each list of a profile, and in an admission."""
CLOCK_AHEAD_SECONDS = 300
DATED_AHEAD_SECONDS = 2 * CLOCK_AHEAD_SECONDS
"""The node that took a record may be as far ahead of this one as its author was of it."""
OBSERVATIONS = 2**48
"""What one entry may stand for."""

# What a node holds.
SHARD_BYTES = 512 * _MIB
SHARD_RESERVE = 1 / 8
"""A share of that again, for the kinds of record that even a full shard should take."""
SHARD_WARNING = 0.8
"""From this share of the limit, the log and every answer say that a shard is filling up."""
SHARD_COPY_FACTOR = 2
"""Replicas take writes apart, so their union may be larger. Pulls stop at this multiple."""
REPLICAS = 15
WRITE_QUEUE_BYTES = 64 * _MIB
CACHE_BYTES = 1_024 * _MIB
"""The default for the communities in memory, with their fits."""
LOADED_COMMUNITIES = 1_024
FITS_A_COMMUNITY = 4
WAITING_COMPUTATIONS = 512
REMEMBERED_PEERS = 64
TRACKED_KEYS = 10_000

# What one party's queries may take of a node.
WAITING_QUERIES = 128
"""Of one key, that wait for a fit or a thread. One client never has more in flight."""
GUEST_WAITING_QUERIES = 16
GUEST_CPU_SHARE = 0.1
GUEST_CPU_SECONDS = 1
"""A guest's address may use that share of one processor, and save up this much."""

# What the guests at one address may send a node.
GUEST_REQUESTS_A_SECOND = 50
GUEST_SAVED_SECONDS = 10
"""Requests that were not used can be saved up for this long."""
GUEST_READ_COST = 10
"""A request for a batch of records counts as this many."""
GUEST_WRITES_A_MINUTE = 120
GUEST_BYTES_AN_HOUR = _MIB
GUESTS_TOGETHER = 10
"""All addresses together may send this many times as much as one."""
GUEST_SHARE_OF_ROOM = 0.5
"""Guests write only while the shard, and the room that the node has on its disk, are less full."""
GUEST_CONNECTIONS_A_SECOND = 30
"""New ones. Any more must wait, because each handshake costs a node a few milliseconds."""
GUEST_REFUSALS_A_SECOND = 16
"""A connection is closed when this many of its requests were over a limit."""

# What a roster may hold.
FOUNDERS = 32
KEPT_RECORDS = 25_000
"""In one charter."""
ROSTER_BYTES_A_FOUNDER = 2 * _MIB
"""Once the network has a charter."""

# What a connection may do.
HANDSHAKE_BYTES = 8_192
REQUEST_BYTES = 4 * _MIB
NODE_REPLY_BYTES = 8 * _MIB
CLIENT_REPLY_BYTES = 256 * _MIB
UNSENT_BYTES = 32 * _MIB
CONNECTIONS_IN = 512
CONNECTIONS_OUT = 256
REQUESTS_IN_FLIGHT = 256
REQUESTS_A_SECOND = 50_000
HANDSHAKE_SECONDS = 5
IDLE_SECONDS = 60
TRANSFER_SECONDS = 120
"""How long past its time a call may wait behind large messages that are still moving."""

# What one message may ask for or carry.
BATCH_BYTES = _MIB
"""A batch of records ends with the one that takes it past this."""
BATCH_ITEMS = 2_048
SURVEY_RANGES = 64
STREAM_RECORDS = 100_000
OWN_WRITES = 4_096
"""How many of its latest records in a community a client makes sure of reading."""

# What a file may hold, however small it is as gzip or xlsx.
FILE_BYTES = 256 * _MIB
FILE_LINES = 10_000_000
FILE_COLUMNS = 1_000
FILE_CELLS = 100_000_000
LINE_CHARACTERS = _MIB
JSON_CONTAINERS = 5_000_000
"""JSON is read far more slowly than CSV. This many objects and arrays take about a minute."""
TOML_DEPTH = 100
"""Settings nest three levels deep. Far deeper ones exhaust the parser's stack or the memory."""
