"""How much one file may hold. These bound what a small gzip or xlsx file can unpack to."""

FILE_BYTES = 256 << 20
FILE_LINES = 10_000_000
FILE_COLUMNS = 1_000
FILE_CELLS = 100_000_000
LINE_CHARACTERS = 1 << 20
