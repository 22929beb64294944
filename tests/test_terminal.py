"""Progress, as a log file shows it."""

from types import SimpleNamespace

from llm_uq import terminal


def test_the_time_left_is_right_when_work_ends_in_batches(monkeypatch):
    clock, lines = [0], []
    monkeypatch.setattr(terminal, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    monkeypatch.setattr(terminal.log, "info", lines.append)
    advance = terminal._line_counter("generate", 60)
    for clock[0] in (200, 400, 600):  # 20 questions at a time, at 10 seconds each
        for _ in range(20):
            advance(1)
    assert lines == [
        "generate: 1/60",
        "generate: 21/60, about 0:06:30 left",
        "generate: 41/60, about 0:03:10 left",
    ]
