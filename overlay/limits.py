"""Every limit, in one place. Each is above real use, and each refusal names the one it hit."""

NAME_CHARACTERS = 200
CRITERIA = 32
CLOCK_AHEAD_SECONDS = 300
