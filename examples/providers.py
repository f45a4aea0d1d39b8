"""Spread the OpenAI SDK's calls over providers that each have a key of their own.

    FIRST_KEY=... SECOND_KEY=... python examples/providers.py MODEL \\
        http://127.0.0.1:8001/v1 FIRST_KEY http://127.0.0.1:8002/v1 SECOND_KEY

After each base URL comes the name of the environment variable that holds its key. It needs
`pip install openai`. With a cluster (`trustmesh cluster up`), each run starts from what the others
saw.
"""

import os
import sys
from collections import Counter

import httpx
import openai

import trustmesh

QUESTIONS = 40


def has_a_completion(response: httpx.Response) -> bool | None:
    """Some providers report an error inside a 200. A 4xx says nothing about the provider."""
    if response.is_client_error:
        return None
    return response.is_success and "error" not in response.json()


def main(model: str, keys: dict[str, str]) -> None:
    """`keys` maps each provider's base URL to its key."""
    endpoints = [
        trustmesh.Endpoint(url, headers={"Authorization": f"Bearer {key}"})
        for url, key in keys.items()
    ]
    answers = Counter[str]()
    with trustmesh.BlockingClient() as client:
        transport = trustmesh.Transport(
            client,
            "language-models",
            endpoints,
            base_url=endpoints[0].url,  # Whatever the SDK sends there is spread over them all.
            judge=has_a_completion,
            repeatable={"POST"},  # At worst, a completion that is repeated is paid for twice.
            slow=10,
        )
        sdk = openai.OpenAI(
            api_key="none",  # The SDK insists on a key. Each endpoint's own header replaces it.
            base_url=str(transport.base_url),
            http_client=httpx.Client(transport=transport),  # type: ignore[arg-type]
            max_retries=0,
        )
        with sdk:
            for _ in range(QUESTIONS):
                raw = sdk.chat.completions.with_raw_response.create(
                    model=model, messages=[{"role": "user", "content": "Say hello."}]
                )
                answers[f"{raw.parse().choices[0].message.content!r} from {raw.url}"] += 1
    for answer, count in answers.most_common():
        print(count, answer)


if __name__ == "__main__":
    if len(sys.argv) < 4 or len(sys.argv) % 2:
        raise SystemExit(__doc__)
    urls, variables = sys.argv[2::2], sys.argv[3::2]
    if unset := [name for name in variables if name not in os.environ]:
        raise SystemExit(f"error: set the environment variable {unset[0]} to a provider's key")
    try:
        main(sys.argv[1], {url: os.environ[v] for url, v in zip(urls, variables, strict=True)})
    except (trustmesh.TrustmeshError, openai.OpenAIError) as error:
        raise SystemExit(f"error: {error}") from None
