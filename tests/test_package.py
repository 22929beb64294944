"""A new user's first minutes: the README's commands in order, in a fresh environment away from the clone."""

import os
import re
import subprocess
import sys

import pandas as pd
import pytest

from tests.support.command import table
from tests.support.data import ROOT
from tests.support.server import questions


@pytest.mark.slow
def test_the_readme_works_in_order_in_a_fresh_environment(tmp_path, server):
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "env"], check=True)
    environment = os.environ | {
        "PATH": f"{tmp_path / 'env/bin'}{os.pathsep}{os.defpath}",
        "PIP_CONSTRAINT": str(ROOT / "constraints.txt"),  # a torch without CUDA
        "PIP_COMPILE": "0",  # most of an install's time goes to modules that are never imported
        "HF_HUB_OFFLINE": "0",
    }

    def shell(line, status=0, folder=tmp_path):
        done = subprocess.run(line, shell=True, cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == status, f"{line}\n{done.stdout}{done.stderr}"
        return done.stdout + done.stderr

    pd.DataFrame(questions(1)).assign(answer="red")[["question", "answer"]].to_csv(tmp_path / "questions.csv")
    readme = (ROOT / "README.md").read_text().replace("http://localhost:8000/v1", server.url)
    for language, code in re.findall(r"```(sh|python)\n(.*?)```", readme, re.DOTALL):
        (tmp_path / "example.py").write_text(code)
        for line in code.splitlines() if language == "sh" else ["python example.py"]:
            shell(line, folder=ROOT if line.startswith("pip") else tmp_path)
    assert table(tmp_path / "runs/first").entailment[0] == "cross-encoder/nli-deberta-v3-base"

    shell("llm-uq demo --limit 2")
    assert len(table(tmp_path / "runs/demo")) == 2 and (tmp_path / "runs/demo/report.html").exists()
    assert shell("find env -path '*llm_uq/service/pages/review.js'")
    assert shell("find env -path '*llm_uq/upgrade/migrations/versions/format_1.py'")

    # The line that an error gives for a missing extra works as it stands.
    (tmp_path / "q.parquet").write_bytes(b"PAR1")
    needs_parquet = "llm-uq run --answers q.parquet --entailment lexical --out runs/parquet"
    shell(re.search(r"\S+ -m pip install .*", shell(needs_parquet, status=2))[0])
    assert "pip install" not in shell(needs_parquet, status=2)
