import keyword

import pytest
from hypothesis import given
from hypothesis import strategies as st

from llm_uq import Scorer
from llm_uq.kinds.code import looks_like_code, program_in


def fenced(language, code):
    return f"Here it is:\n```{language}\n{code}\n```\nThat should do."


SAME = [
    ("def f(x):\n    return x > 1", fenced("python", 'def f(n):\n  """Big?"""\n  return (n>1)  # yes')),
    ("def f(a):\n    return [x for x in a]", "def f(items):\n    return [each for each in items]"),
    ("SELECT name FROM users ORDER BY age;", fenced("sql", "select name\nfrom users -- all\norder by age")),
    (
        fenced("js", "function f(a) { let b = a + 1; return b; }"),
        fenced("js", "function f(x){\nlet y=x+1; // up\nreturn y;}"),
    ),
    ("SELECT T1.id FROM orders AS T1 WHERE T1.total > 5", "SELECT o.id FROM orders o WHERE o.total > 5"),
    (
        "WITH c AS (SELECT count(*) AS n FROM t) SELECT n FROM c ORDER BY n",
        "WITH d AS (SELECT COUNT(*) AS total FROM t) SELECT total FROM d ORDER BY total",
    ),
    (
        "def f[T](a: T):\n    b = a + 'x'\n    return b",
        'def f[T](x: T):\n  """Add."""\n  y = x+"x"  # so\n  return y',
    ),
]
DIFFERENT = [
    ("def f(x):\n    return x > 1", "def f(x):\n    return x < 1"),
    ("def f(a, b):\n    return a - b", "def f(a, b):\n    return b - a"),
    ("def f(a):\n    return min(a)", "def f(a):\n    return max(a)"),
    ("def f(a):\n    return a.x", "def f(a):\n    return a.y"),
    ("def f(a):\n  if a:\n    g()\n    h()", "def f(a):\n  if a:\n    g()\n  h()"),
    ("SELECT a FROM t ORDER BY a DESC", "SELECT a FROM t ORDER BY a ASC"),
    ("SELECT a FROM t WHERE b = 'X'", "SELECT a FROM t WHERE b = 'x'"),
    (fenced("c", "int f(int a) { return a++ + 1; }"), fenced("c", "int f(int a) { return a-- + 1; }")),
    ("SELECT o.id FROM orders AS o", "SELECT o.id FROM offers AS o"),
    ("SELECT a.id FROM t AS a JOIN u AS b", "SELECT b.id FROM t AS a JOIN u AS b"),
    ("SELECT x AS x FROM t", "SELECT y AS y FROM t"),
    ("def f[T](a: T, b: T):\n    return a - b", "def f[T](a: T, b: T):\n    return b - a"),
    (fenced("bash", "rm -r a/b"), fenced("bash", "rm -r a /b")),
]
scorer = Scorer("lexical")


@pytest.mark.parametrize("pair", SAME + DIFFERENT)
def test_only_layout_comments_and_local_names_do_not_matter(pair):
    result = scorer.score("Write it.", pair)
    assert (result.kind, result["num_clusters"]) == ("code", 1 if pair in SAME else 2)


def test_nothing_is_run(tmp_path):
    program = fenced("python", f"open({str(tmp_path / 'ran')!r}, 'w')")
    assert scorer.score("Write it.", [program] * 2)["dse"] == 0
    assert not list(tmp_path.iterdir())


def test_programs_that_do_not_parse_never_agree():
    assert scorer.score("Write it.", [fenced("python", "def f(:")] * 3)["dse"] != 0


def branches(name, last=0):
    tests = "".join(f"    elif {name} == {n}:\n        return {n}\n" for n in range(1, 350))
    return f"def f({name}):\n    if {name} == 0:\n        return {last}\n{tests}"


def long_script(name, gap, last=0):
    parts = (f"function f{n}({name}){gap}{{{gap}return {name} + {n};{gap}}}" for n in range(last, 900))
    return fenced("js", f"// {name}\n" + gap.join(parts))


def test_deep_and_long_programs_are_compared_by_their_tokens():
    assert len(scorer.score("Write it.", [branches("a"), branches("b"), branches("a", 1)]).clusters) == 2
    scripts = [long_script("a", " "), long_script("b", "\n"), long_script("a", " ", 1)]
    assert list(map(len, scorer.score("Write it.", scripts).clusters)) == [2, 1]


def test_programs_that_cannot_be_compared_get_no_score():
    programs = [fenced("ruby", f"# {remark}\n" + "puts 1\n" * 4000) for remark in "ab"]
    assert scorer.score("Write it.", programs[:1] * 2)["dse"] == 0
    found = scorer.score("Write it.", programs)
    assert (found["dse"], found.verdict) == (None, "unscored") and "cannot be compared" in found.empty["dse"]


@pytest.mark.parametrize("prose", ["Select one from the list.", "Let x be 4.", "Import taxes rose.", "print"])
def test_prose_is_no_code(prose):
    assert not looks_like_code(prose)


NAMES = st.from_regex(r"v[a-z]{1,4}", fullmatch=True).filter(lambda name: not keyword.iskeyword(name))


@given(st.lists(NAMES, min_size=2, max_size=2, unique=True))
def test_any_renaming_of_locals_is_the_same_program(names):
    form = "def f({0}):\n    {1} = {0} * 2\n    return {1} - {0}"
    assert scorer.score("Write it.", [form.format("a", "b"), form.format(*names)])["dse"] == 0


@given(st.text("`\n(){}:;defpython sql'\"#/*\0"), st.booleans())
def test_any_text_has_a_program_or_none(text, cut_off):
    assert (program_in(text, cut_off) or "```").startswith("```")
