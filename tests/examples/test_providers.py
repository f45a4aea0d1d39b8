import json
from urllib.parse import quote

import pytest

from examples.providers import QUESTIONS, main
from tests.harness import closed_port

COMPLETION = {"choices": [{"index": 0, "message": {"role": "assistant", "content": "Hello."}}]}
KEYS = "key-of-the-first", "key-of-the-second"


def provider(serve, key, overloaded_after=QUESTIONS):
    """A mock that takes only its own key, and then reports its overload inside a 200."""

    def answer(request):
        if request.headers["Authorization"] != f"Bearer {key}":
            return "/401"
        overloaded = len(site.requests) > overloaded_after
        return f"/say/{quote(json.dumps({'error': 'overloaded'} if overloaded else COMPLETION))}"

    site = serve(answer, {"Content-Type": "application/json"})
    return site


@pytest.mark.parametrize("failing", [0, 1])
def test_both_providers_are_used_and_neither_sees_the_others_key(
    serve, monkeypatch, capsys, seeded_picks, failing
):
    monkeypatch.setenv("TRUSTMESH_PEERS", closed_port())
    sites = [provider(serve, key, 1 if n == failing else QUESTIONS) for n, key in enumerate(KEYS)]
    main("any", {f"{site.url}/v1": key for site, key in zip(sites, KEYS, strict=True)})

    lines = capsys.readouterr().out.splitlines()
    assert sum(int(line.split()[0]) for line in lines if "'Hello.'" in line) == QUESTIONS
    for site, other_key in zip(sites, reversed(KEYS), strict=True):
        assert set(site.seen) == {"/v1/chat/completions"}
        assert not any(other_key in f"{r.path} {r.headers} {r.body}" for r in site.requests)
