"""docs/membership.md, run as it is written, with its hosts on loopback."""

import asyncio
import os
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from nodes.config import own_identity
from tests.harness import COMMAND, Mesh, cli, closed_port

GUIDE = (Path(__file__).parents[1] / "docs" / "membership.md").read_text()


def blocks(heading, language):
    section = GUIDE.partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    return re.findall(rf"^```{language}\n(.*?)^```", section, re.DOTALL | re.MULTILINE)


class People:
    """Each has a home of their own. All that they share is what a command is said to print."""

    def __init__(self, folder, stack):
        self.folder, self.stack, self.outputs = folder, stack, []
        self.words = {host: closed_port() for host in set(re.findall(r"\S+\.org:7400", GUIDE))}

    def follow(self, heading):
        for line in "".join(blocks(heading, "sh")).splitlines():
            if line.startswith("# "):
                self.become(line.removeprefix("# "))
                continue
            line, _, printed = line.partition("# prints ")
            line, _, file = line.partition(" > ")
            output = self.run(*(self.words.get(word, word) for word in shlex.split(line)[1:]))
            self.outputs.append(output)
            if printed:
                self.words[printed] = output.split()[-1]
            if file:
                (self.place["cwd"] / file).write_text(output)

    def become(self, name):
        (home := self.folder / name).mkdir(exist_ok=True)
        self.place = {"cwd": home, "env": os.environ | {"TRUSTMESH_HOME": str(home)}}

    def run(self, *args):
        if args[0] != "node":
            return cli(*args, **self.place).stdout
        log = self.stack.enter_context((self.place["cwd"] / "log").open("w"))
        node = subprocess.Popen([*COMMAND, *args], stdout=subprocess.PIPE, stderr=log, **self.place)
        self.stack.enter_context(node)
        self.stack.callback(node.kill)
        ready = node.stdout.readline().decode()
        assert "is listening" in ready, (self.place["cwd"] / "log").read_text()
        return ready


def test_three_organisations_share_a_rating_in_a_dozen_commands_and_then_the_power(tmp_path):
    with ExitStack() as stack:
        people = People(tmp_path, stack)
        people.follow("Three organisations")
        assert len(people.outputs) <= 12 and "Bo (Bolt)" in people.outputs[-1]
        people.follow("Three founders")
        assert "1 of 2" in people.outputs[-2] and people.outputs[-1].startswith("Done")
        assert "Proposed to let any key read" in people.run("network", "guests", "read")
    files = b"".join(file.read_bytes() for file in tmp_path.rglob("*") if file.is_file())
    codes = [word for name, word in people.words.items() if name.endswith("_CODE")]
    assert len(codes) == 4 and not any(code.encode() in files for code in codes)


async def test_an_open_networks_data_moves_into_one_with_guests(mesh, tmp_path):
    await mesh.start(0)
    ann, bob = mesh.client("ann"), mesh.client("bob")
    await ann.register("couriers", "Swift", "https://swift.example", description="By bicycle")
    await ann.rate("couriers", "Swift", {"speed": 0.9, "care": 0.5}, comment="Early, but wet")
    await bob.rate("couriers", "Swift", {"speed": 0.6})
    await bob.retract("couriers", (await bob.rate("couriers", "Slow", {"speed": 0})).id)
    await bob.register("empty", "Unrated")
    (file := tmp_path / "f.csv").write_text("rater,service,score,time\nx,disk,0.25,2024-01-01\n")
    await ann.import_file("storage", file)
    for _ in range(5):
        with bob.observe("apis", "mirror"):
            pass
    await bob.flush()

    async def contents(client):
        return {
            (name, s.name): (s.feedback, s.raters, s.trust and pytest.approx(s.trust), s.url)
            for name in [each.community for each in (await client.communities()).communities]
            for s in (await client.rank(name, model="mean")).services
        }

    async with Mesh(tmp_path / "new") as new:
        await new.start("new", terms={"founders": frozenset([bytes.fromhex(own_identity().id)])})
        (script,) = blocks("Moving from an open network", "python")
        for _ in "once", "again":
            command = [sys.executable, "-c", script, *mesh.addresses, *new.addresses]
            await asyncio.to_thread(subprocess.run, command, check=True)
        guest = new.client("bob")
        assert await contents(guest) == await contents(ann) and len(await contents(guest)) == 4
        entries = (await guest.history("couriers", "swift")).entries
        assert "Early, but wet" in [entry.comment for entry in entries]
        await guest.rate("couriers", "Swift", {"speed": 1})
