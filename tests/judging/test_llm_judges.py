import pytest
from hypothesis import given
from hypothesis import strategies as st

from llm_uq import rules
from llm_uq.entailment.llm import read_relation
from llm_uq.judging.judges import JUDGES, JudgeKind
from llm_uq.judging.replies import read_rating, read_yes_or_no
from llm_uq.prompts import default_prompt, fill
from tests.support.command import llm_uq, table, write_config
from tests.support.data import write_jsonl
from tests.support.server import choice, error, prompt_of, reply

EXAMPLE = "Candidate: Spiders walk on 8 legs.\n<rating>100</rating>"


@pytest.mark.parametrize(
    ("text", "rating"),
    [
        ("<rating>85</rating>", 85),
        ("Rating: 85", 85),
        ("**Rating:** 85/100", 85),
        ("<rating> 85.0 </rating>", 85),
        ("<RATING>0</RATING> because 3 is not 4", 0),
        ("85", 85),
        ("Rating: 85. The answers agree.", 85),
        (f"{EXAMPLE}\nMy turn: <rating>20</rating>", 20),
        ("<rating>100</rating>\n<rating>20</rating>", None),
        (f"{EXAMPLE}\n\nRating: 20", 20),
        ("<rating>100</rating>\nMy own rating: 20", 100),
        ("Rating: 85 because they agree", 85),
        ("I would give it 85 out of 100 overall.", 85),
        *[(text, 95) for text in ('{"rating": 95}', "Rating: [[95]]", r"\boxed{95}", "**95**", "[95]")],
        ('```json\n{"score": "95", "reason": "a score: 5 would be unfair"}\n```', 95),
        ("<rating>95</rating>\nAny lower score would be unfair.", 95),
        ("The example got <rating>100</rating>. This one conflicts, so my rating is 0.", 0),
        ("The example got <rating>100</rating>. This one conflicts.", None),
        *[(f"<rating>{text}</rating>", None) for text in ("0.95", "1", "9", "9/10", "4 out of 5")],
        ("On a scale of 1 to 5: <rating>5</rating>", None),
        ("Rating: 9/100", 9),
        (EXAMPLE, None),
        ("<rating>150</rating>", None),
        ("<rating>-5</rating>", None),
        ("Rating: 8/10", None),
        ("8 legs is right.", None),
        ("I cannot rate this from 0 to 100.", None),
        ("", None),
    ],
)
def test_ratings_are_read_or_left_unread(text, rating):
    assert read_rating(text, default_prompt("consistency")) == rating


@pytest.mark.parametrize(
    ("text", "rating"),
    [
        ("<rating>yes</rating>", 100),
        ("**Yes**", 100),
        ("No, they differ.", 0),
        ("<rating> NO </rating>", 0),
        ("Answer: yes", 100),
        ('{"correct": false}', 0),
        (r"\boxed{Yes}", 100),
        ("Verdict: [[no]]", 0),
        ("<rating>yes or no</rating>", None),
        ("No idea", None),
        ("Yesterday", None),
    ],
)
def test_yes_and_no_are_read_or_left_unread(text, rating):
    assert read_yes_or_no(text) == rating


@pytest.mark.parametrize(
    ("judge", "answer", "text", "rating"),
    [
        ("consistency", "76", "<rating>0</rating>\nReference: 51\nAnswer: 76", 0),
        ("consistency", "76", "<rating>0</rating>\nThe correct answer: 100.", 0),
        ("consistency", "76", "<rating>0</rating> Score: 90 [[80]] \\boxed{76}", 0),
        ("consistency", "76", "<rating>0</rating>\nAn example:\nCandidate: 51\n<rating>100</rating>", None),
        ("consistency", "76", "<rating>0</rating> So, again: <rating>0</rating>", 0),
        ("consistency", "76", "Answer: 76\nRating: 0", 0),
        *[
            ("consistency", "76", echo, None)
            for echo in ("Answer: 76", "76", "\\boxed{76}", '{"answer": 76}')
        ],
        ("consistency", "It is \\boxed{76}", "The candidate says \\boxed{76}.", None),
        ("binary", "yes", "<rating>no</rating>\nProposed answer: yes", 0),
        ("binary", "yes", "Answer: yes", None),
        ("binary", "Lima", "Answer: yes", 100),
    ],
)
def test_the_form_that_was_asked_for_wins_and_an_echo_is_no_verdict(judge, answer, text, rating):
    prompt = fill(default_prompt(judge), question="How many?", reference="51", answer=answer)
    assert JUDGES[judge].read(text, prompt) == rating


@given(
    st.sampled_from([0, 20, 75, 100]), *[st.text(st.characters(exclude_characters="<>/"), max_size=40)] * 2
)
def test_nothing_around_a_rating_in_its_tags_changes_it(rating, before, after):
    assert (
        read_rating(f"{before}\n<rating>{rating}</rating>\n{after}", default_prompt("consistency")) == rating
    )


@pytest.mark.parametrize(
    ("text", "index"),
    [
        ("Entailment", 0),
        ("**neutral**", 1),
        ("Not entailment: contradiction", 2),
        ("entailment or neutral", None),
        ('{"label": "entailment"}', 0),
        *[
            (text, None)
            for text in ("It doesn't entail", "No entailment", "Non-entailment", "not_entailment")
        ],
        *[(text, None) for text in ("It does not necessarily entail it.", '{"entailment": false}')],
        ("It neither entails nor contradicts it: neutral.", 1),
    ],
)
def test_relations_are_read_or_left_unread(text, index):
    assert read_relation(text) == index


@pytest.fixture
def judged(serve, tmp_path):
    """Judge one answer against references that are the judge's own ratings."""

    def go(references, script=None, status=0, question="Why?"):
        def echo(request):
            reference = prompt_of(request).rpartition("Reference: ")[2].partition("\n")[0]
            return {"choices": [choice(f"<rating>{reference}</rating>")]}

        server = serve(script or echo)
        write_jsonl(
            tmp_path / "a.jsonl", [{"question": question, "references": references, "samples": ["x", "y"]}]
        )
        model = {"name": "judge", "base_url": server.url}
        config = write_config(
            tmp_path / "c.yaml", out="run", answers="a.jsonl", entailment="lexical", judge_model=model
        )
        return server, llm_uq("run", config, status=status), table(tmp_path / "run").correct.fillna(-1)[0]

    return go


@pytest.mark.parametrize(
    ("replies", "correct"),
    [(["70"], 0), (["70.5"], 1), (["10", "95", "30"], 1), (["hmm", "95"], 1), (["hmm", "10"], -1)],
)
def test_the_highest_rating_must_be_above_seventy(judged, replies, correct):
    assert judged(replies)[2] == correct


def test_unreadable_verdict_is_asked_again_and_then_left_unjudged(judged, tmp_path):
    server, result, correct = judged(["hmm"])
    assert correct == -1
    assert "1 answer unjudged (the judge's reply could not be read" in result.stdout
    assert "Give a stronger judge" in result.stdout
    llm_uq("run", tmp_path / "run")
    assert len({request["seed"] for request in server.requests}) == len(server.requests) == 3


def test_a_rating_that_is_cut_off_is_not_believed(judged):
    replies = iter([choice("<rating>9", finish="length"), choice("<rating>95</rating>")])
    assert judged(["x"], lambda request: {"choices": [next(replies)]})[2] == 1


def test_a_judge_that_never_rates_above_ten_gets_a_warning(judged):
    assert "another scale" in judged(["10"])[1].stderr


@given(
    st.lists(st.sampled_from(["<rating>", "</rating>", "9", "0", ".", "{", "}", '"score":', "[[", "no", " "]))
    | st.text()
)
def test_any_reply_is_read_or_left_unread(pieces):
    text = "".join(pieces)
    assert 0 <= (read_rating(text, default_prompt("consistency")) or 0) <= 100
    assert read_yes_or_no(text) in (None, 0, 100) and read_relation(text) in (None, 0, 1, 2)


def test_a_stricter_reader_asks_a_finished_folder_nothing(judged, monkeypatch, tmp_path):
    server, _, _ = judged(["95"])
    monkeypatch.setitem(rules.VERSIONS, "readings", rules.VERSIONS["readings"] + 1)
    monkeypatch.setitem(JUDGES, "consistency", JudgeKind(read=lambda *_: None, rule="readings"))
    assert "1 answer unjudged" in llm_uq("run", tmp_path / "run").stdout
    assert len(server.requests) == 1


def test_a_failed_verdict_is_never_taken_as_incorrect(judged):
    assert judged(["x"], lambda request: error(500, "boom"), status=1)[2] == -1


def test_braces_in_a_question_stay_text(judged):
    question = "Is {answer} the same as {reference}, {0} or \\1 {{x}}?"
    server, _, _ = judged(["x"], reply, question=question)
    assert f"Question: {question}\nReference: x\nCandidate: x" in prompt_of(server.requests[0])


def test_several_judges_share_the_generations(serve, configure, tmp_path):
    answering, judging = serve(), serve()
    judges = ["consistency", "binary", {"kind": "consistency", "name": "harsh", "threshold": 95}]
    llm_uq(
        "run", configure(answering.url, judges=judges, judge_model={"name": "judge", "base_url": judging.url})
    )
    assert (len(answering.requests), len(judging.requests)) == (12, 8)
    first, binary, harsh = (table(tmp_path / "run" / part) for part in ("", "judges/binary", "judges/harsh"))
    assert first.correct.equals(binary.correct)
    assert first.correct.any()
    assert not harsh.correct.any()
    assert (first.judge[0], binary.judge[0]) == ("consistency (judge)", "binary (judge)")


def test_an_llm_can_be_the_entailment_backend(server, configure, tmp_path):
    llm_uq("run", configure(server.url, "words"))
    config = configure(server.url, entailment={"llm": {"name": "judge", "base_url": server.url}})
    llm_uq("run", config)
    by_llm, by_words = table(tmp_path / "run"), table(tmp_path / "words")
    assert by_llm[["dse", "kle", "dissent"]].equals(by_words[["dse", "kle", "dissent"]])
    assert by_llm.entailment[0] == "LLM (judge)"
    asked = [prompt_of(request) for request in server.of_kind("entailment")]
    llm_uq("run", config)
    assert len(set(asked)) == len(server.of_kind("entailment"))


def test_undecided_entailment_empties_only_the_scores_that_need_it(serve, configure, tmp_path):
    server = serve(lambda request: error(200, "boom"))
    config = configure(serve().url, count=1, entailment={"llm": {"name": "judge", "base_url": server.url}})
    llm_uq("run", config, status=1)
    assert table(tmp_path / "run")[["kle", "pe"]].isna().to_numpy().tolist() == [[True, False]]
    server.script = reply
    llm_uq("run", config)
    assert table(tmp_path / "run").kle.notna().all()
