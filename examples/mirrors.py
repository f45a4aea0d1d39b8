"""Fetch one path many times from a list of mirrors, through the httpx transport.

    python examples/mirrors.py /index.html http://127.0.0.1:8001 http://127.0.0.1:8002

It works alone. With a cluster (`trustmesh cluster up`), each run starts from what the others saw.
"""

import sys
from collections import Counter

import httpx

import trustmesh

REQUESTS = 100


def main(path: str, urls: list[str]) -> None:
    answers = Counter[str]()
    with trustmesh.BlockingClient() as client:
        transport = trustmesh.Transport(client, "mirrors", urls)
        with httpx.Client(transport=transport, base_url=transport.base_url) as http:
            for _ in range(REQUESTS):
                response = http.get(path)
                answers[f"{response.status_code} from {response.url}"] += 1
    for answer, count in answers.most_common():
        print(count, answer)


if __name__ == "__main__":
    if len(sys.argv) < 3:
        raise SystemExit(__doc__)
    try:
        main(sys.argv[1], sys.argv[2:])
    except (trustmesh.TrustmeshError, httpx.HTTPError) as error:
        raise SystemExit(f"error: {error}") from None
