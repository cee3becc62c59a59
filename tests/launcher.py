"""The client of doubles/launcher.c."""

import atexit
import os
import subprocess


class Launcher:
    def __init__(self, program, env):
        self.streams = [os.memfd_create(name) for name in ("stdout", "stderr")]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "pass_fds": self.streams}
        self.process = subprocess.Popen([program], env=env, **pipes)
        atexit.register(self.process.communicate)

    def run(self, words, folder, env):
        files = [f"/proc/self/fd/{stream}" for stream in self.streams]
        variables = [f"{name}={value}" for name, value in env.items()]
        request = [folder, *files, *variables, "--", *words, "\n"]
        self.process.stdin.write(b"".join(os.fsencode(word) + b"\0" for word in request))
        self.process.stdin.flush()
        status = int(self.process.stdout.readline())
        printed = [os.pread(s, os.fstat(s).st_size, 0).decode() for s in self.streams]
        return subprocess.CompletedProcess(words, status, *printed)
