"""The example alert rules, by Prometheus's own tool and against a real node's metrics."""

import re
import shutil
import subprocess
from pathlib import Path

import httpx
import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

DEPLOY = Path(__file__).parents[2] / "deploy"
RULES = yaml.safe_load((DEPLOY / "alerts.yaml").read_text())["groups"][0]["rules"]


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool")
@pytest.mark.parametrize("command", ["check rules alerts.yaml", "test rules alerts.test.yaml"])
def test_promtool_passes(command):
    done = subprocess.run(
        ["promtool", *command.split()], cwd=DEPLOY, capture_output=True, text=True
    )
    assert (done.returncode, "SUCCESS" in done.stdout) == (0, True), done.stdout + done.stderr


def test_every_rule_has_a_unit_test_in_which_it_fires():
    tests = yaml.safe_load((DEPLOY / "alerts.test.yaml").read_text())["tests"]
    fired = {t["alertname"] for test in tests for t in test["alert_rule_test"] if t["exp_alerts"]}
    assert fired == {rule["alert"] for rule in RULES}


def test_a_new_node_has_every_metric_that_a_rule_reads(processes):
    node = processes.launch(0, "--http", "127.0.0.1:0").wait_until_ready()
    text = httpx.get(f"{node.http}/metrics", trust_env=False).text
    served = {s.name for family in text_string_to_metric_families(text) for s in family.samples}
    read = {name for rule in RULES for name in re.findall(r"trustmesh_\w+", rule["expr"])}
    assert read and read - served == set()
