"""Run llm-uq as a user does, in this process or in another."""

import socket
import subprocess
import sys
import time

import pandas as pd
import yaml
from typer.testing import CliRunner

from llm_uq.cli import app


def llm_uq(*arguments, status=0):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.stdout + result.stderr
    return result


def refused(*arguments):
    """The message of a command that must end with status 2."""
    return llm_uq(*arguments, status=2).stderr


def spawn(*arguments, **options):
    command = [sys.executable, "-m", "llm_uq", *map(str, arguments)]
    return subprocess.Popen(
        command, **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    )


def finish(process, status=0, timeout=240):
    out, errors = process.communicate(timeout=timeout)
    assert process.returncode == status, f"{out}{errors}"
    return out, errors


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def write_config(path, **values):
    path.write_text(yaml.safe_dump(values, default_flow_style=False), encoding="utf-8")
    return path


def table(folder, name="scores"):
    return pd.read_csv(folder / f"{name}.csv", dtype={"id": str})


def stored_lines(folder, kind):
    return [
        line
        for path in (folder / "records" / kind).glob("*.jsonl")
        for line in path.read_bytes().splitlines()
    ]
