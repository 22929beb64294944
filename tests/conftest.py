import gc
import os
import shutil
import sys
from importlib.machinery import SourceFileLoader

import pytest
from hypothesis import settings

from tests.support import postgres
from tests.support.command import write_config
from tests.support.data import write_jsonl
from tests.support.server import ScriptedServer, questions, reply

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-first-run"]

os.environ.update(HF_HUB_OFFLINE="1", HF_DATASETS_OFFLINE="1", OMP_NUM_THREADS="1", COLUMNS="200")
os.environ.pop("OPENAI_API_KEY", None)
os.environ.pop("OPENAI_BASE_URL", None)
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or every command that a test starts compiles the package
sys.dont_write_bytecode = False

gc.set_threshold(50_000)  # as the command does
settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


def write_only_the_libraries_bytecode(loader, path, *arguments, write=SourceFileLoader.set_data, **options):
    """The folders of the tests stay as they were, and a module that a test rewrites is read afresh."""
    if path.startswith(sys.prefix):
        write(loader, path, *arguments, **options)


SourceFileLoader.set_data = write_only_the_libraries_bytecode


def pytest_collection_modifyitems(items):
    """Begin with the longest files, so that no worker is left alone with one at the end."""
    longest = ("test_package.py", "test_ray.py", "test_demo.py", "test_trained.py", "test_promises.py")
    items.sort(key=lambda item: item.path.name not in longest)


@pytest.fixture(autouse=True, scope="session")
def own_state_folder(tmp_path_factory):
    os.environ["XDG_STATE_HOME"] = str(tmp_path_factory.mktemp("state"))


@pytest.fixture(autouse=True)
def quick_backoff(monkeypatch):
    monkeypatch.setattr("llm_uq.generation.http.server._FIRST_BACKOFF", 0.002)


@pytest.fixture(autouse=True)
def skip_figures(request, monkeypatch):
    """Drawing takes most of a small run's time, so only tests marked 'report' write the page."""
    if not request.node.get_closest_marker("report"):
        monkeypatch.setattr("llm_uq.report.page.write_report", lambda *_: None)
        monkeypatch.setattr("llm_uq.report.calibration_outputs.save_reliability_plot", lambda *_: None)


@pytest.fixture(autouse=True)
def skip_statistics(request, monkeypatch):
    """Rating the scores takes a third of a small run's time, which tests of servers and storage can spare."""

    def write_scores(run, with_report, by=None):
        from llm_uq.pipeline.analysis.cell_tables import read_cell_tables, scores_table
        from llm_uq.report.tables import write_csv

        cells, judge = read_cell_tables(run), run.judges[0]
        origin = {"entailment": run.config.entailment.title, "judge": judge.settings.description}
        write_csv(scores_table(run, cells, judge).assign(**origin), run.folder / "scores.csv")
        return not any(
            cell.counts[gap] for cell in cells for gap in ("failed", "not generated", "not scored")
        )

    if (marker := request.node.get_closest_marker("scores_only")) and marker.args != (False,):
        monkeypatch.setattr("llm_uq.cli.evaluate.publish", write_scores)


@pytest.fixture
def serve():
    servers = []

    def start(script=reply):
        servers.append(ScriptedServer(script))
        return servers[-1]

    yield start
    for server in servers:
        server.die()


@pytest.fixture
def server(serve):
    return serve()


@pytest.fixture
def configure(tmp_path):
    """Write a config for some boxes' colours. Its run folder is tmp_path / name."""

    def write(url, name="run", count=4, model=None, **settings):
        write_jsonl(tmp_path / f"boxes{count}.jsonl", questions(count))
        values = {
            "out": name,
            "models": [{"name": "scripted", "base_url": url, **(model or {})}],
            "datasets": [{"name": "boxes", "path": f"boxes{count}.jsonl"}],
            "entailment": "lexical",
            "judges": "match",
            "bootstrap": 20,
        }
        return write_config(tmp_path / f"{name}.yaml", **values | settings)

    return write


@pytest.fixture
def without_bfloat16(monkeypatch):
    """Entailment is in float32 on every processor. For a tiny model, the trial of speed is a toss-up."""
    monkeypatch.setattr("llm_uq.entailment.nli.pass_trials.has_bfloat16", lambda: False)


@pytest.fixture(scope="session")
def saved_deberta(tmp_path_factory):
    from tests.support.nli_models import save_model

    return save_model(tmp_path_factory.mktemp("models") / "deberta")


@pytest.fixture
def deberta(saved_deberta, without_bfloat16):
    return saved_deberta


@pytest.fixture
def browser():
    """It keeps an event loop running, so a command can run in this process only before it starts."""
    from playwright.sync_api import sync_playwright

    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on the PATH")
    offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=[*QUIET, offline])


@pytest.fixture
def database(monkeypatch):
    if not postgres.find_programs():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("PostgreSQL is not installed")
    monkeypatch.setenv("PGPASSWORD", postgres.PASSWORD)
    with postgres.Postgres() as running:
        yield running


@pytest.fixture(params=["sqlite", pytest.param("postgresql", marks=pytest.mark.slow)])
def address(request, tmp_path):
    return (
        str(tmp_path / "t.db") if request.param == "sqlite" else request.getfixturevalue("database").address
    )
