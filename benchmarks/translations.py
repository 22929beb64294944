"""Other languages, on text that people wrote: Django's messages, as two teams each have translated them.

Two translations of one message are an equal pair. A message and the one most like it are a different pair.
Give the folder of an unpacked Django: pip install --no-deps --target DIR django.
"""

import contextlib
import difflib
import io
import random
import sys
from pathlib import Path

from babel.messages.pofile import read_po

from benchmarks.contrasts import count_faults
from llm_uq import Scorer
from llm_uq.recipe.entailers import DEFAULT_MODEL
from llm_uq.text.languages import is_foreign

# Two teams, and a question in their language.
TEAMS = [
    ("es", "es_AR", "¿Qué dice el mensaje de la aplicación?"),
    ("pt", "pt_BR", "O que diz a mensagem da aplicação?"),
    ("zh_Hans", "zh_Hant", "应用程序的消息说了什么？"),
    ("nb", "nn", "Hva står det i meldingen fra programmet?"),
]
LANGUAGES = "de fr es pt it nl pl ru tr ja ko zh_Hans ar hi id sv da cs vi fi".split()
OF_EACH = 25


def read_messages(folder: Path, locale: str) -> dict[str, str]:
    """Give a locale's translations of the messages that have 4 to 14 words and no placeholder."""
    messages = {}
    for path in sorted(folder.rglob(f"locale/{locale}/LC_MESSAGES/django.po")):
        with path.open("rb") as file, contextlib.redirect_stdout(io.StringIO()):  # of plural forms
            messages |= {each.id: each.string for each in read_po(file) if isinstance(each.id, str)}
    is_plain = (text for text in messages if 4 <= len(text.split()) <= 14 and not {"%", "{"} & set(text))
    return {text: messages[text] for text in is_plain if messages[text]}


def main() -> None:
    folder, draw, pairs = Path(sys.argv[1]), random.Random(0), []
    texts = [text for locale in LANGUAGES for text in read_messages(folder, locale).values()]
    print(f"Recognised as not English: {sum(map(is_foreign, texts)) / len(texts):.0%} of {len(texts):,}")
    for first, second, question in TEAMS:
        ours, theirs = read_messages(folder, first), read_messages(folder, second)
        for text in draw.sample(
            [each for each in sorted(ours) if theirs.get(each, ours[each]) != ours[each]], OF_EACH
        ):
            others = [each for each in theirs if each.lower().strip(".:") != text.lower().strip(".:")]
            (nearest,) = difflib.get_close_matches(text, others, 1, 0)
            pairs += [
                {"question": question, "a": ours[text], "b": theirs[each], "same": each == text}
                for each in (text, nearest)
            ]
    for backend in (None, DEFAULT_MODEL):
        with Scorer(backend, scores="dse") as scorer:
            print(f"{backend or 'default'}: {count_faults(scorer, pairs, is_verbose=False)}")


if __name__ == "__main__":
    main()
