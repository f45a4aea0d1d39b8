"""The example configuration in a real nginx, with only its ports and certificate changed."""

import re
import shutil
import ssl
import subprocess
from pathlib import Path

import httpx
import pytest

from nodes import manager_link
from tests.harness import closed_port, until

EXAMPLE = (Path(__file__).parents[2] / "deploy" / "nginx.conf").read_text()
NAME = "trust.example.org"
NGINX = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")

pytestmark = pytest.mark.skipif(
    not (NGINX and shutil.which("openssl")), reason="needs nginx and openssl"
)


@pytest.fixture
def proxy(processes, tmp_path, request):
    """The URL of nginx, before a node with the settings that the example asks for."""
    settings = [line[4:] for line in EXAMPLE.splitlines() if line.startswith("#   ")]
    (tmp_path / "node.toml").write_text("\n".join(settings))
    (tmp_path / "tokens.toml").write_text('billing = "sesame"')
    flags = "--http", "127.0.0.1:0", *getattr(request, "param", ())
    node = processes.launch(0, "--config", tmp_path / "node.toml", *flags)
    command = "openssl req -x509 -newkey ed25519 -nodes -subj /CN=test -out cert.pem -keyout key"
    names = "-addext", "subjectAltName=IP:127.0.0.1"
    subprocess.run([*command.split(), *names], cwd=tmp_path, check=True, capture_output=True)
    upstream, address, site = node.wait_until_ready().http, closed_port(), EXAMPLE
    for old, new in {
        "server 127.0.0.1:8400": f"server {upstream.removeprefix('http://')}",
        "listen 443": f"listen {address}",
        f"/etc/ssl/certs/{NAME}.pem": "cert.pem",
        f"/etc/ssl/private/{NAME}.key": "key",
    }.items():
        assert old in site
        site = site.replace(old, new)
    kinds = "client_body", "proxy", "fastcgi", "uwsgi", "scgi"
    folders = "".join(f"{kind}_temp_path {kind};" for kind in kinds)
    (tmp_path / "nginx.conf").write_text(
        "daemon off; master_process off; pid nginx.pid; events {}\n"
        f"http {{ access_log access.log; {folders}\n{site}}}"
    )
    with subprocess.Popen([NGINX, "-p", tmp_path, "-c", "nginx.conf", "-e", "stderr"]) as nginx:
        yield f"https://{address}"
        nginx.terminate()


async def until_ready(http):
    async def is_ready():
        try:
            return (await http.get("/readyz")).is_success
        except httpx.ConnectError:
            return False

    await until(is_ready)


def visitor(proxy, tmp_path):
    trust = ssl.create_default_context(cafile=tmp_path / "cert.pem")
    options = {"headers": {"Host": NAME}, "verify": trust, "trust_env": False, "timeout": 60}
    return httpx.AsyncClient(base_url=proxy, **options)


async def test_the_gateway_works_through_nginx(proxy, tmp_path):
    async with visitor(proxy, tmp_path) as http:
        await until_ready(http)
        assert (await http.get("/")).status_code == 401
        assert "<title>" in (await http.get("/", auth=("", "sesame"))).text

        http.headers["Authorization"] = "Bearer sesame"
        community, rating = "/v1/communities/eu%2Fstorage", {"service": "100%/a", "score": 1}
        receipt = (await http.post(f"{community}/feedback", json=rating)).json()
        answer = (await http.get(f"{community}/services/100%25%2Fa")).json()
        assert (answer["community"], answer["service"]) == ("eu/storage", "100%/a")
        assert (await http.delete(f"{community}/feedback/{receipt['id']}")).status_code == 200
        assert (await http.get("/v1/status", headers={"Host": "other.example"})).status_code == 403


@pytest.mark.parametrize("proxy", [("--http-links",)], indirect=True)
async def test_links_work_through_nginx_and_stay_out_of_its_log(proxy, processes, tmp_path):
    secret = manager_link(processes.nodes[0].data).rpartition("/")[2]
    async with visitor(proxy, tmp_path) as http:
        http.follow_redirects = True
        await until_ready(http)
        welcome = await http.get(f"/link/{secret}")
        assert "; Secure" in welcome.history[0].headers["set-cookie"]
        form = {"token": re.search(r'name="token" value="(\w+)"', welcome.text)[1]}
        await http.post("/team/communities", data=form | {"name": "Suppliers"})
        made = await http.post("/team/links", data=form | {"role": "rater", "name": "Ana"})
        assert f'value="https://{NAME}/link/' in made.text
        # By itself nginx takes 1 MB.
        rows = (f"rater {n},acme,{1_700_000_000 + n},4,{'x' * 1_000}\n" for n in range(1_500))
        sheet = {"file": ("big.csv", "rater,service,time,score,comment\n" + "".join(rows))}
        preview = await http.post("/team/sheets", data=form | {"worst": 1, "best": 5}, files=sheet)
        assert "1,500 ratings" in preview.text
    log = (tmp_path / "access.log").read_text()
    assert "/team/links" in log and secret not in log
