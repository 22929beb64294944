"""Replies keep the text of each token, and as many alternatives as were asked for."""

import json

from tests.methods.test_peer_scores import with_rivals
from tests.support.command import llm_uq, refused, stored_lines, table

OWN = """
def spelled(evidence):
    pairs = zip([*evidence.tokens, evidence.answer_tokens], [*evidence.samples, evidence.answer])
    return sum("".join(tokens) == text for tokens, text in pairs)

def alternatives(evidence):
    assert evidence.rival_tokens[0][:2] == ["0", "1"] and evidence.rivals[0][:2] == [-1, -2]
    return len(evidence.rival_tokens[0])
"""


def stored_answers(folder):
    return [answer for line in stored_lines(folder, "replies") for answer in json.loads(line)["answers"]]


def test_an_own_score_reads_the_texts_and_the_alternatives(serve, configure, tmp_path):
    (tmp_path / "of_tokens.py").write_text(OWN)
    config = configure(serve(with_rivals).url, scores=["dse", "of_tokens:spelled", "of_tokens:alternatives"])
    llm_uq("run", config, "--top-logprobs", 8)
    scores = table(tmp_path / "run")
    assert set(scores["of_tokens:spelled"]) == {11} and set(scores["of_tokens:alternatives"]) == {8}
    assert all(len(each["tokens"]) == len(each["logprobs"]) for each in stored_answers(tmp_path / "run"))


def test_more_alternatives_leave_the_built_in_scores_as_they_are(serve, configure, tmp_path):
    url = serve(with_rivals).url
    llm_uq("run", configure(url, "five", scores="tokens"))
    llm_uq("run", configure(url, "nine", scores="tokens", top_logprobs=9))
    assert table(tmp_path / "five").equals(table(tmp_path / "nine"))
    assert {len(each["rivals"][0]) for each in stored_answers(tmp_path / "nine")} == {9}


def test_stored_replies_are_not_bought_again_for_more_alternatives(serve, configure, tmp_path):
    server = serve(with_rivals)
    llm_uq("run", configure(server.url))
    asked = len(server.requests)
    llm_uq("run", tmp_path / "run", "--top-logprobs", 20)
    assert len(server.requests) == asked
    assert "top_logprobs" in refused("run", tmp_path / "run", "--top-logprobs", 5000)
