"""Seeded mutations of bytes and of decoded values."""

ODD_VALUES = [
    *(None, True, -1, 0, 1, 2**63, 2**64 - 1, 1.5, float("nan"), float("inf")),
    *(
        "",
        "A",
        "x" * 3_000,
        "\x00",
        b"",
        b"\xff" * 20,
        b"\xff" * 8,
        [],
        [[]],
        [None],
        {},
        {"a": []},
    ),
    {b"a": 1},
]


def mutate_bytes(data, random):
    data = bytearray(data)
    for _ in range(random.randint(1, 4)):
        at = random.randrange(len(data) + 1)
        data[at : at + random.choice([0, 1, 1, 1, 8])] = random.randbytes(
            random.choice([0, 1, 1, 4])
        )
    return bytes(data)


def mutate_value(value, random):
    """One part of a nested value replaced, dropped or repeated."""
    if isinstance(value, dict) and value and random.random() < 0.9:
        key = random.choice(list(value))
        return value | {key: mutate_value(value[key], random)}
    if isinstance(value, list) and value and random.random() < 0.9:
        at = random.randrange(len(value))
        parts = random.choice([[], [value[at]] * 2, *[[mutate_value(value[at], random)]] * 8])
        return [*value[:at], *parts, *value[at + 1 :]]
    if isinstance(value, bytes) and random.random() < 0.7:
        return mutate_bytes(value, random)
    return random.choice(ODD_VALUES)
