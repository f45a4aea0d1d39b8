"""The commands, run as people and programs run them."""

import asyncio
import json
import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from nodes import BlockingClient
from nodes.cluster import LocalCluster
from tests.harness import COMMAND, Mesh, cli, cli_json, closed_port, identity, until

ANSWER = {"service", "trust", "direct", "indirect", "confidence", "risk", "raters", "feedback"}
REPLY = {"community", "model", "at", "degraded"}


@pytest.fixture
def local_cluster():
    yield LocalCluster()
    LocalCluster().down()


def test_messages_keep_the_spelling_and_count_one_in_the_singular(local_cluster, tmp_path):
    cli("cluster", "up", "--nodes", 1)
    listed, rated = cli("rate", "Storage", "Acme", "0.9").stdout.splitlines()
    assert listed == "Listed Acme as a new service in Storage" and rated.startswith("Rated Acme:")
    file = tmp_path / "saved"
    assert cli("export", "Storage", "--output", file).stdout == f"Wrote 1 entry to {file}\n"
    assert "Wrote 1 record to" in cli("export", "Storage", "--signed", "--output", file).stdout
    assert "Wrote 1 record and" in cli("network", "backup", "--output", file).stdout
    assert cli("network", "restore", file).stdout == "Restored 1 record of storage\n"


def test_a_session_on_the_local_cluster(local_cluster, tmp_path):
    assert [n["running"] for n in cli_json("cluster", "up", "--nodes", 3)["nodes"]] == [True] * 3
    cli("register", "c", "[bold]acme", "--description", "\x1b[2Jgone")
    assert "new service" not in cli("rate", "c", "[bold]acme", "uptime=0.9", "latency=0.7").stdout
    assert "new service" in cli("rate", "c", "zed", "0.2").stdout
    cli("retract", "c", cli_json("rate", "c", "zed", "1")["id"])
    cli("vouch", "c", "ab" * 20, "-1")
    cli("profile", "c", "--group", "ops", "--posts", 3)

    shown = cli("trust", "c", "[bold]acme", "--explain", "--weight", "uptime=3").stdout
    assert "[bold]acme" in shown and "\\x1b[2Jgone" in shown and "\x1b" not in shown
    assert cli_json("trust", "c", "zed").keys() >= ANSWER | REPLY
    ranking = cli_json("rank", "c", "--verify", "--model=credibility", "--param", "period=12h")
    assert ranking.keys() > REPLY and ranking["services"][0].keys() > ANSWER
    assert [(a["service"], a["feedback"]) for a in ranking["services"]] == [
        ("[bold]acme", 1),
        ("zed", 1),
    ]
    (rater,) = cli_json("raters", "c")["raters"]
    assert (rater["rater"], rater["feedback"]) == (cli("id").stdout.strip(), 2)
    assert "no service 'nope'" in cli("trust", "c", "nope", status=1).stderr
    for command in ["communities"], ["status"], ["locate", "c"], ["rank", "c"], ["raters", "c"]:
        assert len(cli(*command).stdout.splitlines()) >= 3
    assert "is open" in cli("network", "members").stdout
    cli("export", "c", "--output", tmp_path / "c.csv")
    assert (tmp_path / "c.csv").read_text() == cli("export", "c").stdout
    cli("export", "c", "--signed", "--output", tmp_path / "c.signed")
    assert cli_json("restore", tmp_path / "c.signed")["count"] == 7

    before = local_cluster.node(2)
    assert not cli_json("cluster", "stop", 2)["nodes"][1]["running"]
    assert cli_json("rate", "c", "zed", "0.3")["copies"] == 2
    assert cli_json("cluster", "start", 2)["nodes"][1]["id"] == before.id
    assert "no node 9" in cli("cluster", "stop", 9, status=1).stderr
    cli("cluster", "down")
    assert "no peer" in cli("rank", "c", status=1).stderr
    assert len(cli_json("cluster", "up")["nodes"]) == 3
    assert cli_json("trust", "c", "zed")["feedback"] == 2


def test_up_applies_its_flags_to_a_cluster_that_exists(local_cluster):
    cli("cluster", "up")
    communities = [f"c{number}" for number in range(8)]
    with BlockingClient() as client:
        for community in communities:
            client.rate(community, "acme", 1)
    assert cli_json("cluster", "up", "--http")["nodes"][0]["http"].startswith("http://127.0.0.1:")
    cli("cluster", "down")

    nodes = cli_json("cluster", "up", "--nodes", 2)["nodes"]
    assert [node["running"] for node in nodes] == [True, True, False, False, False]
    with BlockingClient() as client:
        answers = [client.trust(community, "acme") for community in communities]
        assert {(answer.feedback, answer.degraded) for answer in answers} == {(1, False)}
        assert client.rate("c0", "acme", 1).copies == 2
    assert "not take writes" in cli("cluster", "up", "--nodes", 1).stderr


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (["rate", "c", "s", "1.5"], "outside the range"),
        (["rate", "c", "s", "-0.5"], "outside the range"),
        (["rate", "c", "s", "nan"], "not a number"),
        (["rate", "c", "", "1"], "name is empty"),
        (["rate", "c", "s", "1", "--pear", "x"], "--pear"),
        (["rank", "c", "--weight", "uptime"], "NAME=VALUE"),
        (["rank", "c", "--peer", "nowhere"], "HOST:PORT"),
        (["score", "missing.csv"], "missing.csv"),
        (["import", "c", "missing.csv"], "missing.csv"),
        (["models", "oracle"], "no model"),
        (["node"], "--data"),
        (["cluster", "up", "--nodes", "0"], "1 to 64"),
    ],
)
def test_bad_input_exits_2_and_names_its_cause(args, cause):
    assert cause in cli(*args, status=2).stderr


def test_no_peer_exits_1_and_json_stays_json():
    done = cli("rank", "c", "--json", status=1, env=os.environ | {"TRUSTMESH_PEERS": closed_port()})
    assert "connection refused" in json.loads(done.stdout)["error"]


@pytest.mark.parametrize(
    ("args", "cause"),
    [(["rank", "c", "--top", 0], "--top"), (["rank"], "COMMUNITY"), (["rank", "--nope"], "--nope")],
)
def test_a_usage_error_is_json_too(args, cause):
    assert cause in cli_json(*args, status=2)["error"]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize(("args", "status"), [(["models"], 1), (["rank"], 2)])
def test_output_that_cannot_be_written_is_a_plain_failure(args, status):
    with Path("/dev/full").open("w") as full:
        command = [*COMMAND, *args, "--json"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert done.returncode == status
    assert "Traceback" not in done.stderr and "Exception ignored" not in done.stderr


def test_score_says_how_many_rows_it_merged():
    done = cli("score", "-", "--json", input="rater,service,score\n" + "al,x,1\n" * 3)
    assert json.loads(done.stdout)["services"][0]["feedback"] == 1
    assert "2 of 3 rows repeat" in done.stderr and "time column keeps them apart" in done.stderr


async def test_the_raters_table_tells_namesakes_apart(mesh, tmp_path):
    await mesh.start(0)
    for importer, rows in ("a", "ann,s,1\nbob,s,1\n"), ("b", "ann,s,0\n"):
        (tmp_path / "rows.csv").write_text("rater,service,score\n" + rows)
        await mesh.client(importer).import_file("c", tmp_path / "rows.csv")
    command = "raters", "c", "--peer", mesh.addresses[0]
    table = (await asyncio.to_thread(cli, *command)).stdout.splitlines()[2:]
    names = {"bob", *(f"ann@{identity(importer).id[:12]}" for importer in "ab")}
    assert {row.split()[0] for row in table} == names
    raters = (await asyncio.to_thread(cli_json, *command))["raters"]
    assert {rater["rater"] for rater in raters} == {"ann", "bob"}


async def run_on(mesh, *args):
    return await asyncio.to_thread(cli, *args, "--peer", mesh.addresses[0])


async def test_an_import_is_corrected_by_the_command_that_it_prints(mesh, tmp_path):
    await mesh.start(0)
    rows, file = "rater,service,time,score\nann,s,1000,1\nbob,s,1000,{}\n", tmp_path / "rows.csv"
    file.write_text(rows.format(0))
    shown = (await run_on(mesh, "import", "my shop", file)).stdout
    await run_on(mesh, *shlex.split(shown.rpartition(": trustmesh ")[2]))
    file.write_text(rows.format(0.5))
    done = await run_on(mesh, "import", "my shop", file)
    assert "1 added, 0 duplicates, 1 left out" in done.stdout and "--revive" in done.stderr
    await run_on(mesh, "import", "my shop", file, "--revive")
    answer = await mesh.client().trust("my shop", "s", model="mean")
    assert (answer.feedback, answer.trust) == (2, pytest.approx(0.75))


async def test_restore_says_whom_a_closed_network_has_yet_to_admit(mesh, tmp_path):
    terms = {"name": "club", "founders": frozenset([bytes.fromhex(cli("id").stdout)])}
    (file := tmp_path / "rows.csv").write_text("rater,service,score\nx,s,1\n")
    archive, ids = tmp_path / "c.signed", {n: identity(n).id for n in ("ann", "bob", "cy", "di")}
    await mesh.start(0, terms=terms)
    await run_on(mesh, "network", "admit", "--role", "importer", *ids.values())
    for name in ids:
        await mesh.client(name).rate("c", "s", 1)
    await mesh.client("cy").import_file("c", file)
    await mesh.client("cy").export("c", archive, signed=True)
    # As the first release wrote it: one section, and no roster.
    header, *lines = archive.read_text().splitlines(keepends=True)
    header = json.loads(header) | {"version": 1, "more": False}
    archive.write_text(json.dumps(header) + "\n" + "".join(lines[: header["records"]]))
    async with Mesh(tmp_path / "fresh") as fresh:
        await fresh.start(0, terms=terms)
        for command in "admit", "revoke":
            await run_on(fresh, "network", command, ids["di"])
        importers, raters, revoked = (await run_on(fresh, "restore", archive)).stderr.splitlines()
        assert "1 author not admitted as importer" in importers
        assert "2 authors not admitted as rater" in raters
        assert "1 author whom a founder has revoked" in revoked
        for warning in importers, raters:
            await run_on(fresh, *warning.split("`")[1].split()[1:])
        assert (await fresh.client("ann").trust("c", "s")).feedback == 4
        assert not (await fresh.client("cy").restore(archive)).unadmitted


def test_a_node_whose_peer_is_in_another_network_makes_no_promise(processes, tmp_path):
    processes.grow(1)
    flags = "--data", tmp_path / "other", "--listen", "127.0.0.1:0", "--network", "other"
    log = cli("node", *flags, "--peer", processes.addresses[0], status=1, timeout=60).stderr
    assert "is in network" in log and "keep trying" not in log


def test_a_file_is_scored_from_stdin_and_previewed():
    rows = "User;Target;Rating;Date\nann;acme;4,5;2020-01-31\nbob;acme;3,5;2020-02-01\n"
    (answer,) = cli_json("score", "-", "--scale=0:5", "--model=mean", input=rows)["services"]
    assert answer["trust"] == pytest.approx(0.8)
    assert len(cli_json("score", "-", "--scale=0:5", "--raters", input=rows)["raters"]) == 2
    preview = cli_json("import", "c", "-", "--scale=0:5", "--dry-run", input=rows)
    assert preview["first"][0] == ["ann", "acme", "2020-01-31T00:00:00.000Z", 0.9]


def test_models_lists_the_default_first():
    models = cli_json("models")["models"]
    assert (models[0]["model"], models[0]["default"], len(models)) == ("adaptive", True, 10)
    assert "enough_raters" in cli("models", "credibility").stdout


def test_help_and_rate_import_nothing_heavy(processes):
    processes.grow(1)
    for args in ["--help"], ["rate", "c", "s", "1", "--peer", processes.addresses[0]]:
        command = [sys.executable, "-X", "importtime", *COMMAND[1:], *args]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        imported = {
            line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()
        }
        assert "click" in imported
        assert not imported & {"numpy", "scipy", "fastapi", "uvicorn", "httpx", "matplotlib"}


def test_the_demo_beats_the_mean_and_cleans_up(tmp_path):
    (scratch := tmp_path / "tmp").mkdir()
    outcome = cli_json("demo", env=os.environ | {"TMPDIR": str(scratch)})
    errors = {c: sum(abs(r[c] - r["truth"]) for r in outcome["ranking"]) for c in ("trust", "mean")}
    assert errors["trust"] < errors["mean"] / 4
    assert {suspect["rater"] for suspect in outcome["suspects"]} == set(outcome["liars"])
    assert outcome["largest_change"] == 0
    assert not list(scratch.iterdir())


def test_the_demo_cleans_up_on_ctrl_c(tmp_path):
    (scratch := tmp_path / "tmp").mkdir()

    def pids():
        folders = scratch.glob("trustmesh-demo-*")
        return [n.pid for folder in folders for n in LocalCluster(folder).nodes() if n.running]

    environment = os.environ | {"TMPDIR": str(scratch)}
    with subprocess.Popen([*COMMAND, "demo"], env=environment, stderr=subprocess.PIPE) as demo:
        started = asyncio.run(until(lambda: len(found := pids()) > 1 and found))
        demo.send_signal(signal.SIGINT)
        assert b"Traceback" not in demo.stderr.read()
    assert not list(scratch.glob("trustmesh-demo-*"))
    assert not any(Path(f"/proc/{pid}").exists() for pid in started)


def test_a_kept_demo_is_the_local_cluster(local_cluster):
    assert "Dashboard: http://127.0.0.1:" in cli("demo", "--keep").stdout
    assert len(cli_json("rank", "demo-storage")["services"]) == 10
    assert "cluster down" in cli("demo", "--keep", status=1).stderr
    assert len(local_cluster.addresses()) == 5
