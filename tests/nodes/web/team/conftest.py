"""A gateway with personal links, and people who use its pages without a browser."""

import re
from contextlib import AsyncExitStack
from html import unescape

import httpx
import pytest

from nodes.serving import manager_link

SHEET = """\
Date,Reviewer,Supplier,Quality,Delivery,Comments
2025-01-05,Ana,Acme,5,4,On time
2025-01-06,Ben,Acme,4,4,
2025-01-07,Ana,Bolt,2,1,Rusty
2025-01-08,Ben,Bolt,1,2,
"""


class Person(httpx.AsyncClient):
    token = None
    """Of the forms, from the page that the link opened."""

    async def page(self, name, **query):
        answer = await self.get(f"/team/{name}", params=query)
        assert answer.status_code == 200, answer.text
        return answer.text

    async def open(self, link):
        self.token = self.fields((await self.get(link)).raise_for_status().text)["token"]

    async def submit(self, page_name, /, **fields):
        return await self.post(f"/team/{page_name}", data={"token": self.token, **fields})

    async def rate(self, service, scores, **fields):
        scores = {f"score:{criterion}": score for criterion, score in scores.items()}
        return await self.submit("rate", service=service, **scores, **fields)

    async def upload(self, content, name="sheet.csv", worst=1, best=5):
        data = {"token": self.token, "worst": worst, "best": best}
        return await self.post("/team/sheets", data=data, files={"file": (name, content)})

    async def add_sheet(self, content, **choices):
        preview = await self.upload(content)
        return await self.submit("preview", **self.fields(preview.text), count="", **choices)

    async def make_link(self, role, **fields):
        made = await self.submit("links", role=role, **fields)
        return re.search(r'value="(http[^"]+)"', made.text)[1]

    async def entries(self, service):
        history = await self.get(f"/v1/communities/suppliers/history/{service}")
        return history.json()["entries"]

    @staticmethod
    def fields(html):
        """The hidden ones. Of several with one name, the first."""
        found = re.findall(r'type="hidden" name="([^"]+)" value="([^"]*)"', html)
        return {name: unescape(value) for name, value in reversed(found)}


class Office:
    def __init__(self, stack, url, folder):
        self._stack, self.url, self.folder = stack, url, folder

    async def person(self, link=None):
        person = Person(base_url=self.url, trust_env=False, verify=False, follow_redirects=True)
        person.timeout = 60
        await self._stack.enter_async_context(person)
        if link:
            await person.open(link)
        return person

    async def rater(self, name):
        return await self.person(await self.manager.make_link("rater", name=name))

    async def supplier(self, service):
        return await self.person(await self.manager.make_link("supplier", service=service))


@pytest.fixture
async def empty_office(mesh, serve):
    """Its manager has started the community "Suppliers"."""
    folder = mesh.folder / "0"
    http = await serve(links=folder, token="secret")
    async with AsyncExitStack() as stack:
        office = Office(stack, http.base_url, folder)
        office.manager = await office.person(manager_link(folder))
        await office.manager.submit("communities", name="Suppliers")
        yield office


@pytest.fixture
async def office(empty_office):
    """With a sheet in which Ana and Ben have each rated Acme and Bolt."""
    assert "4 new ratings" in (await empty_office.manager.add_sheet(SHEET)).text
    return empty_office
