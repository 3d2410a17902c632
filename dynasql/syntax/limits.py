"""How large a program may be. Beyond these, work is refused at once."""

FILE_CHARACTERS = 10_000_000
TERM_DEPTH = 500
BODY_ITEMS = 100
BODY_NODES = 2_000
LARGEST_INTEGER = 2**63 - 1
