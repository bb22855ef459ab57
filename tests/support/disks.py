"""A small real file system, in a mount namespace of its own, that can fill up or turn read-only."""

import subprocess

import pytest


class SmallDisk:
    def __init__(self, path):
        path.mkdir()
        self.path = path
        script = 'mount -t tmpfs -o size=4m disk "$0" && echo mounted && cat'
        self._holder = subprocess.Popen(
            ["unshare", "--map-root-user", "--mount", "sh", "-c", script, path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        if not self._holder.stdout.readline():
            self.__exit__()
            pytest.skip("this host does not let us make a mount namespace")
        #: Goes before a command that is to see the disk.
        self.prefix = ["nsenter", f"-t{self._holder.pid}", "-U", "-m", "--preserve-credentials"]

    def run(self, *command, check=True):
        return subprocess.run([*self.prefix, *command], check=check, capture_output=True).stdout

    def fill(self):
        self.run("dd", "if=/dev/zero", f"of={self.path}/filler", "bs=4096", check=False)

    def free(self):
        self.run("rm", self.path / "filler")

    def remount(self, mode):
        self.run("mount", "-o", f"remount,bind,{mode}", self.path)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._holder.communicate()
