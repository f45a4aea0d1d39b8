"""A supervisor's signals. scripts/test-systemd tries them under systemd itself."""

import signal

from tests.harness import until


async def test_a_node_without_a_terminal_goes_on_after_sighup(processes, mesh):
    node = processes.launch(0).wait_until_ready()
    node.process.send_signal(signal.SIGHUP)
    await until(lambda: "SIGHUP" in node.log or node.process.poll() is not None)
    assert (await mesh.client(peers=[node.address]).status()).id == node.id
    assert node.stop(signal.SIGTERM) == 0
