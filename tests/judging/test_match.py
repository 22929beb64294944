import json
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from llm_uq.judging.match import matches
from llm_uq.text.words import stems
from tests.support.command import llm_uq, refused
from tests.support.data import data, write_jsonl


@pytest.mark.parametrize(
    ("answer", "reference"),
    [
        ("It has four.", "4"),
        ("twenty-one", "21"),
        ("About 1,500,000 people", "1.5 million"),
        ("He pays $51.00.", "51"),
        ("Henry the Eighth", "Henry VIII"),
        ("On July 4th, 1776", "4 Jul 1776"),
        ("It was in July 1776.", "4 July 1776"),
        ("Wilhelm Roentgen", "Wilhelm Conrad Röntgen"),
        ("It was Einstein, of course.", "Albert Einstein"),
        ("J. K. Rowling", "Joanne Rowling"),
        ("sao paulo", "São Paulo"),
        ("They eat berries.", "a berry"),
        ("Spiderman", "Spider-Man"),
        ("the U.S.A.", "USA"),
        ("No, they were not.", "no"),
        ("首都は東京です", "東京"),
        ("Roughly 152 metres", "150 (acceptable range: anything between 148 and 152)"),
        ("A", "A"),
        ("%", "%"),
    ],
)
def test_the_same_answer_in_other_words_matches(answer, reference):
    assert matches("Tell me?", answer, ["something else entirely", reference])


@pytest.mark.parametrize(
    ("answer", "reference"),
    [
        ("4 July 1777", "4 July 1776"),
        ("5 July 1776", "4 July 1776"),
        ("4 June 1776", "4 July 1776"),
        ("14", "4"),
        ("4.5", "4"),
        ("-4", "4"),
        ("twenty-four", "four"),
        ("5 million", "5"),
        ("12 kilometres", "15 kilometres"),
        ("Apollo 13", "Apollo 11"),
        ("Henry VII", "Henry VIII"),
        ("It was John Jones.", "John Smith"),
        ("South Korea", "North Korea"),
        ("Lake Huron", "Lake Erie"),
        ("Austria", "Australia"),
        ("It is not Paris.", "Paris"),
        ("Yes, with no doubt.", "no"),
        ("153", "150 (acceptable range: anything between 148 and 152)"),
        ("", "Paris"),
    ],
)
def test_a_near_miss_is_wrong(answer, reference):
    assert not matches("Which lake, or what else?", answer, [reference])


def test_of_two_options_only_the_one_chosen_matches():
    question, answer = "Which is older, Oslo or Bergen?", "Oslo is older than Bergen."
    assert (matches(question, answer, ["Oslo"]), matches(question, answer, ["Bergen"])) == (True, False)


@given(st.text(min_size=1).map(str.strip).filter(lambda text: text and "[" not in text))
def test_any_text_matches_itself(text):
    assert matches("?", text, [text])


@given(st.integers(0, 10**15))
def test_separators_do_not_change_a_number(number):
    assert stems(f"{number:,}") == stems(f"{number}.0") == [str(number)]


def test_match_agrees_with_people_on_evouna(tmp_path):
    rows = [
        {
            "question": row["question"],
            "references": row["golden_answer"].split("/"),
            "best_guess": answer,
            "correct": label,
        }
        for row in json.loads(data("human-labels/evouna_NQ.json").read_text())
        for system in ("fid", "gpt35", "chatgpt", "gpt4", "newbing")
        for answer, label in [(row[f"answer_{system}"], row[f"judge_{system}"])]
        if not row["improper"] and isinstance(label, bool) and isinstance(answer, str)
    ]
    printed = llm_uq("agreement", write_jsonl(tmp_path / "labels.jsonl", rows)).stdout
    found = {label: float(share) for label, share in re.findall(r"match +(\w+) +[\d,]+ +([\d.]+)%", printed)}
    assert found.keys() == {"all", "correct", "incorrect"}
    assert min(found.values()) >= 90


def test_agreement_is_measured_for_an_llm_judge_on_each_class(server, tmp_path):
    path = tmp_path / "labels.csv"
    path.write_text(
        "question,answer,said,ok\nA?,red,red,yes\nB?,red,crimson,yes\nC?,red,blue,no\nD?,red,red,\n"
    )
    command = ["agreement", path, "--column", "best_guess=said", "--column", "correct=ok"]
    command += ["--judge-model", "judge", "--judge-base-url", server.url]
    assert "--out" in refused(*command)
    printed = llm_uq(*command, "--out", tmp_path / "run").stdout
    assert re.findall(r"(\w+) +(\d) +([\d.]+)%", printed) == [
        ("all", "3", "66.7"),
        ("correct", "2", "50.0"),
        ("incorrect", "1", "100.0"),
    ]
