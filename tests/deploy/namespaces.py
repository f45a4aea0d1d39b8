"""Hosts in network namespaces, on two switches with one cable between them.

Every link, bridge and address is inside a namespace made here, and none has a route out. A
namespace has no name: it lasts as long as its processes, so a killed test leaves no network behind.
"""

import shutil
import subprocess
from contextlib import ExitStack

SIDES = ("west", "east")


def can_make_namespaces():
    if not all(map(shutil.which, ["unshare", "nsenter", "ip"])):
        return False
    script = "ip link add switch type bridge && ip link add end1 type veth peer name end2"
    trial = subprocess.run(["unshare", "--net", "sh", "-c", script], capture_output=True)
    return trial.returncode == 0


class Namespace:
    def __init__(self, stack):
        command = ["unshare", "--net", "sh", "-c", "echo made; exec cat"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        holder = stack.enter_context(subprocess.Popen(command, **pipes))
        # Until it says so, the process is still in this machine's own namespace.
        assert holder.stdout.readline() == b"made\n"
        self.pid = holder.pid
        self.enter = ["nsenter", "--target", str(holder.pid), "--net"]

    def ip(self, *commands):
        script = "\n".join(commands) + "\n"
        subprocess.run([*self.enter, "ip", "-batch", "-"], input=script, text=True, check=True)


class Lan(ExitStack):
    def __init__(self):
        super().__init__()
        self._hosts = 0
        self._switches = Namespace(self)
        self._switches.ip("link add west-end type veth peer name east-end")
        for side in SIDES:
            self._switches.ip(
                f"link add {side} up type bridge", f"link set {side}-end master {side} up"
            )

    def add_host(self, side):
        """Its namespace and its IP address, which is from the range kept for documentation."""
        self._hosts += 1
        host, port, address = Namespace(self), f"port{self._hosts}", f"192.0.2.{self._hosts}"
        self._switches.ip(
            f"link add {port} type veth peer name eth0 netns {host.pid}",
            f"link set {port} master {side} up",
        )
        host.ip(f"address add {address}/24 dev eth0", "link set eth0 up", "link set lo up")
        return host, address

    def cut(self):
        self._switches.ip("link set west-end down")

    def mend(self):
        self._switches.ip("link set west-end up")
