"""A real PostgreSQL on loopback, with a password."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

from tests.support.command import free_port

PASSWORD = "a-password-of-the-database"


def find_programs():
    found = shutil.which("pg_ctl") or max(Path("/usr/lib/postgresql").glob("*/bin/pg_ctl"), default=None)
    return found and Path(found).resolve().parent


class Postgres:
    def __init__(self):
        self.folder, self.port = Path(tempfile.mkdtemp()), free_port()
        self.address = f"postgresql://uq@127.0.0.1:{self.port}/postgres"
        self._user = "nobody" if os.geteuid() == 0 else None  # it refuses to run as root
        (self.folder / "password").write_text(PASSWORD)
        if self._user:
            shutil.chown(self.folder, self._user)
        self._run(
            "initdb", "-U", "uq", "--pwfile", "password", "-A", "scram-sha-256", "-E", "UTF8", "--no-sync"
        )
        self.start()

    def create(self, name, encoding):
        """Make another database, and give its address."""
        options = ["-h", "127.0.0.1", "-p", str(self.port), "-U", "uq", "-T", "template0", "--locale", "C"]
        subprocess.run([find_programs() / "createdb", *options, "-E", encoding, name], check=True)
        return self.address.removesuffix("postgres") + name

    def _run(self, program, *arguments, check=True):
        command = [find_programs() / program, "-D", "data", *arguments]
        subprocess.run(command, cwd=self.folder, user=self._user, check=check, stdout=subprocess.DEVNULL)

    def start(self):
        self._run("pg_ctl", "-w", "-l", "log", "-o", f"-p {self.port} -h 127.0.0.1 -k ''", "start")

    def stop(self):
        self._run("pg_ctl", "-w", "-m", "immediate", "stop", check=False)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self.folder)
