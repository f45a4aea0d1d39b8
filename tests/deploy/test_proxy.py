"""The example configuration in a real nginx, with only its ports and certificate changed."""

import shutil
import ssl
import subprocess
from pathlib import Path

import httpx
import pytest

from tests.harness import closed_port, until

EXAMPLE = (Path(__file__).parents[2] / "deploy" / "nginx.conf").read_text()
NAME = "trust.example.org"
NGINX = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin")

pytestmark = pytest.mark.skipif(
    not (NGINX and shutil.which("openssl")), reason="needs nginx and openssl"
)


@pytest.fixture
def proxy(processes, tmp_path):
    """The URL of nginx, before a node with the settings that the example asks for."""
    settings = [line[4:] for line in EXAMPLE.splitlines() if line.startswith("#   ")]
    (tmp_path / "node.toml").write_text("\n".join(settings))
    (tmp_path / "tokens.toml").write_text('billing = "sesame"')
    node = processes.launch(0, "--config", tmp_path / "node.toml", "--http", "127.0.0.1:0")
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
        f"http {{ access_log off; {folders}\n{site}}}"
    )
    with subprocess.Popen([NGINX, "-p", tmp_path, "-c", "nginx.conf", "-e", "stderr"]) as nginx:
        yield f"https://{address}"
        nginx.terminate()


async def test_the_gateway_works_through_nginx(proxy, tmp_path):
    trust = ssl.create_default_context(cafile=tmp_path / "cert.pem")
    options = {"headers": {"Host": NAME}, "verify": trust, "trust_env": False, "timeout": 60}
    async with httpx.AsyncClient(base_url=proxy, **options) as http:

        async def is_ready():
            try:
                return (await http.get("/readyz")).is_success
            except httpx.ConnectError:
                return False

        await until(is_ready)
        assert (await http.get("/")).status_code == 401
        assert "<title>" in (await http.get("/", auth=("", "sesame"))).text

        http.headers["Authorization"] = "Bearer sesame"
        community, rating = "/v1/communities/eu%2Fstorage", {"service": "100%/a", "score": 1}
        receipt = (await http.post(f"{community}/feedback", json=rating)).json()
        answer = (await http.get(f"{community}/services/100%25%2Fa")).json()
        assert (answer["community"], answer["service"]) == ("eu/storage", "100%/a")
        assert (await http.delete(f"{community}/feedback/{receipt['id']}")).status_code == 200
        assert (await http.get("/v1/status", headers={"Host": "other.example"})).status_code == 403
