"""`watch` against a real node, with webhooks and a mail server on loopback."""

import asyncio
import csv
import email
import email.policy
import json
import logging
import sys
import time

import pytest

from nodes import BadInput, FileOptions, Unavailable
from nodes.watch import check_urls, running, state, watch
from tests.harness import cli, cli_json, closed_port, until

BUYERS = "Ana", "Ben", "Cy", "Di", "Eli", "Flo"
HOSTILE = "<b>Late</b> <!channel> @everyone [pay](https://evil.example)\n- Boss: “fine”"
SECRET = "s3cr3t"


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(running, "_RETRY_PAUSES", (0, 0))


@pytest.fixture
async def team(mesh, tmp_path):
    """Its client, and a function with which all six buyers rate for one more day."""
    await mesh.grow(1)
    client, days = mesh.client(), iter(range(30, 0, -1))

    async def rate(*deliveries, comment=""):
        rows = [
            [buyer, name, time.time() - 86_400 * day + n, 4 + n % 2, stars, said]
            for delivery, day in zip(deliveries, days, strict=False)
            for n, buyer in enumerate(BUYERS)
            for name, stars, said in (
                ("Alder", delivery, comment),
                ("Birch", 3, ""),
                ("Elm", 2, ""),
            )
        ]
        with (path := tmp_path / "day.csv").open("w", newline="", encoding="utf-8") as out:
            header = ["rater", "service", "time", "Quality", "Delivery", "comment"]
            csv.writer(out).writerows([header, *rows])
        await client.import_file("c", path, FileOptions(scale=(1, 5)))

    await rate(5, 5, 5, 5, 5, 5, comment="Old news")
    return client, rate


def notices(hook):
    return [json.loads(request.body) for request in hook.requests]


async def test_one_notice_for_each_fall_and_recovery(team, serve):
    (client, rate), hook = team, serve()

    async def check():
        """Two at once, as when a cron job overlaps the last."""
        runs = await asyncio.gather(*(watch(client, "C", hook.url, once=True) for _ in range(2)))
        assert [run.errors for run in runs] == [[], []]
        return [notice.event for run in runs for notice in run.sent]

    for delivery, events in (5, []), (1, ["fall"]), (2, []), (1, []), (5, ["recovery"]), (5, []):
        await rate(delivery, comment=f"Worth {delivery}")
        assert await check() == events, delivery
    await rate(1)
    assert await check() == ["fall"]

    fall, recovery, _ = notices(hook)
    (change,) = fall["changes"]
    assert (fall["service"], change["criterion"], change["raters"]) == ("alder", "delivery", 6)
    assert (change["before"], change["after"]) == pytest.approx((1, 0))
    assert fall["text"].startswith("Alder has got worse: Delivery fell from 5.00 to 1.00 (6 raters")
    assert [(c["rater"], c["text"]) for c in fall["comments"]] == [
        (buyer, "Worth 1") for buyer in ("Flo", "Eli", "Di")
    ]
    assert recovery["title"] == "Alder is doing better again (c)"


async def test_each_url_is_retried_alone_and_its_secret_is_kept(team, serve, tmp_path, caplog):
    (client, rate), sound, broken = team, serve(), serve("/503")
    urls = [sound.url, f"{broken.url}/{SECRET}?key={SECRET}", f"json://u:{SECRET}@{closed_port()}"]
    caplog.set_level(logging.DEBUG)

    async def check():
        return await watch(client, "c", urls, once=True, state=tmp_path / "state")

    await rate(1)
    first = await check()
    assert (len(first.sent), first.waiting, len(broken.requests)) == (1, 2, 3)
    assert first.errors[0] == "URL 2 (http) did not take a notice: it answered with status 503"
    await rate(5)
    assert (await check()).waiting == 4
    broken.always = None
    assert (await check()).waiting == 2
    assert [notice["event"] for notice in notices(sound)] == ["fall", "recovery"]
    assert [notice["event"] for notice in notices(broken)[6:]] == ["fall", "recovery"]
    assert len({request.headers["Idempotency-Key"] for request in broken.requests}) == 2

    kept = [f"{path} {path.read_text()}" for path in (tmp_path / "state").iterdir()]
    assert SECRET not in " ".join([caplog.text, *kept, *first.errors])
    for path in (tmp_path / "state").glob("*.json"):
        path.write_text("{")
    assert "is damaged" in (await check()).errors[0]


async def test_peoples_text_stays_text_in_mail_and_chat(team, serve, monkeypatch):
    (client, rate), hook, mails = team, serve(), []
    monkeypatch.setattr("socket.getfqdn", lambda *_: "watcher.example")

    async def smtp(reader, writer):
        writer.write(b"220 ready\r\n")
        while (line := (await reader.readline()).upper()) and not line.startswith(b"QUIT"):
            if line.startswith(b"DATA"):
                writer.write(b"354 go on\r\n")
                data = await reader.readuntil(b"\r\n.\r\n")
                mails.append(email.message_from_bytes(data[:-3], policy=email.policy.default))
            writer.write(b"250 fine\r\n")
        writer.write(b"221 bye\r\n")
        writer.close()

    await rate(1, comment=HOSTILE)
    async with await asyncio.start_server(smtp, "127.0.0.1", 0) as server:
        port = server.sockets[0].getsockname()[1]
        mail = f"mailto://127.0.0.1:{port}?from=watch@example.com&to=buyers@example.com"
        assert (await watch(client, "c", [hook.url, mail], once=True)).errors == []

    (notice,), (mail,) = notices(hook), mails
    assert notice["comments"][0]["text"] == HOSTILE
    assert mail["Subject"] == "Alder has got worse (c)"
    assert len(notice["text"].splitlines()) == 7
    for text in notice["text"], mail.get_body().get_content():
        assert "Late" in text and "Delivery fell" in text
        assert not [mark for mark in ("<b>", "<!", "@everyone", "](") if mark in text]


async def test_it_outlasts_a_missing_community_and_stops_when_cancelled(mesh, team, serve, caplog):
    (client, rate), hook = team, serve()
    tasks = [asyncio.create_task(watch(client, name, hook.url, every=0.05)) for name in "cd"]
    await rate(1)
    await until(lambda: hook.requests and "no community 'd'" in caplog.text)
    assert not any(task.done() for task in tasks)
    for task in tasks:
        task.cancel()
    await asyncio.wait(tasks)
    assert (len(hook.requests), caplog.text.count("no community 'd'")) == (1, 1)


async def test_the_command(mesh, team, serve):
    (_, rate), hook = team, serve("/500")
    await rate(1)
    command = (
        "watch",
        "c",
        "--once",
        "--peer",
        mesh.addresses[0],
        "--notify",
        f"{hook.url}/{SECRET}",
    )
    failed = await asyncio.to_thread(cli, *command, status=1)
    assert "status 500" in failed.stderr and SECRET not in failed.stderr
    hook.always = None
    done = await asyncio.to_thread(cli_json, *command)
    assert (done["sent"], done["waiting"]) == (notices(hook)[-1:], 0)


@pytest.mark.parametrize(
    "url", [SECRET, f"http://:{SECRET}", f"https:///{SECRET}", f"nothing://{SECRET}", None]
)
def test_a_bad_url_is_named_by_its_place(url):
    with pytest.raises(BadInput, match="URL 2") as raised:
        check_urls(["http://127.0.0.1", url])
    assert SECRET not in str(raised.value)


def test_only_mail_and_chat_need_apprise(monkeypatch):
    monkeypatch.setitem(sys.modules, "apprise", None)
    check_urls("http://127.0.0.1")
    with pytest.raises(BadInput, match=r"trustmesh\[notify\]"):
        check_urls("json://127.0.0.1")


async def test_nothing_is_sent_that_cannot_be_remembered(team, serve, monkeypatch):
    def full_disk(path, _):
        raise Unavailable(f"cannot write {path}: No space left on device")

    (client, rate), hook = team, serve()
    await rate(1)
    monkeypatch.setattr(state, "save_bytes", full_disk)
    assert "No space left" in (await watch(client, "c", hook.url, once=True)).errors[0]
    assert hook.requests == []
