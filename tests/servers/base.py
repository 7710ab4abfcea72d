"""A plant behind a real server, in a process that a test can freeze, kill and start again.

A subclass of `Server` names a module, whose `__main__` serves a `Rig` in its protocol.
"""

import json
import math
import os
import random
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
GAIN, LAG, REST = 2.0, 0.4, {"valve": 40.0, "level": 50.0}
SIGNALS = ("valve", "level", "set_point", "enable", "heartbeat", "plant_heartbeat")


class Rig:
    """In the server's process: a first-order lag in real time, its faults, and a journal."""

    def __init__(self, folder):
        self.folder, self.noise, self.lock = Path(folder), random.Random(0), threading.Lock()
        self.values = dict.fromkeys(SIGNALS, 0.0) | REST | {"set_point": 50.0, "enable": 1.0}
        self.since = time.monotonic()
        threading.Thread(target=self._end_with_parent, daemon=True).start()

    def has(self, fault):
        """`bad` is for the level's quality, `refuse` for writes, and `stale` stops the plant."""
        return (self.folder / fault).exists()

    def read(self, name):
        with self.lock:
            self._advance()
            if (given := self.folder / f"{name}.value").exists():
                return float(given.read_text())
            noise = self.noise.gauss(0, 0.02) if name == "level" and not self.has("stale") else 0
            return self.values[name] + noise

    def write(self, name, value):
        """Return whether it is accepted. Every attempt is in the journal."""
        is_accepted = not self.has("refuse")
        with self.lock, (self.folder / "journal").open("a") as journal:
            self._advance()
            journal.write(json.dumps([name, value, is_accepted]) + "\n")
            if is_accepted:
                self.values[name] = float(value)
        return is_accepted

    def ready(self):
        """Call this once a client can connect."""
        (self.folder / "ready").touch()

    def _advance(self):
        before, self.since = self.since, time.monotonic()
        if not self.has("stale"):
            steady = REST["level"] + GAIN * (self.values["valve"] - REST["valve"])
            left = math.exp((before - self.since) / LAG)
            self.values["level"] = steady + left * (self.values["level"] - steady)
            self.values["plant_heartbeat"] = float(int(100 * self.since) % 30_000)

    def _end_with_parent(self):
        os.read(0, 1)
        os._exit(0)


class Server:
    """In the test's process. The child is given the folder, the port and any further words."""

    module: str
    link: str
    """The name of the link that talks to it."""
    addresses: dict
    """For each of SIGNALS."""

    def __init__(self, folder, *words):
        self.folder, self.words, self.process = Path(folder), words, None
        self.folder.mkdir(parents=True, exist_ok=True)
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]

    def connection(self):
        """Return the link's options that say where this server is."""
        raise NotImplementedError

    def options(self, **more):
        """Return the link's options for the valve and the level."""
        at = self.addresses
        channels = {"inputs": {"valve": at["valve"]}, "outputs": {"level": at["level"]}}
        return self.connection() | channels | more

    def command(self, **more):
        """Return the same options as words of the command line."""

        def flat(key, value):
            if isinstance(value, dict):
                return [word for x, each in value.items() for word in flat(f"{key}.{x}", each)]
            return [f"{key}={value}"]

        return [f"link={self.link}", *flat("link", self.options(**more))]

    def start(self):
        (self.folder / "ready").unlink(missing_ok=True)
        command = [sys.executable, "-m", self.module, self.folder, str(self.port), *self.words]
        self.process = subprocess.Popen(command, cwd=ROOT, stdin=subprocess.PIPE)
        wait_for(lambda: (self.folder / "ready").exists() or self.process.poll() is not None)
        assert self.process.poll() is None
        return self

    def kill(self):
        self.process.kill()
        self.process.communicate()

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.process.pid, os.WSTOPPED | os.WNOWAIT)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def fault(self, name, is_on=True):
        (self.folder / name).touch() if is_on else (self.folder / name).unlink()

    def set(self, name, value):
        """Make a signal read as this value from now on."""
        (partial := self.folder / "partial").write_text(str(value))
        partial.replace(self.folder / f"{name}.value")

    def written(self, name="valve", accepted=True):
        journal = self.folder / "journal"
        lines = journal.read_text().split("\n")[:-1] if journal.exists() else []
        return [value for at, value, ok in map(json.loads, lines) if (at, ok) == (name, accepted)]

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        if self.process.poll() is None:
            self.kill()


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "It did not happen."
        time.sleep(0.01)
    return result
