"""Generate pairs of answers that differ in one thing that matters, or only in their wording.

Words and names are made up, so no list of words can pass. Conversions are derived from their definitions.
"""

import datetime
import random
from typing import NamedTuple

# Two units, and how many of the second make the first.
UNITS = [
    ("km", "m", 1000),
    ("kilograms", "grams", 1000),
    ("g", "mg", 1000),
    ("litres", "ml", 1000),
    ("hours", "minutes", 60),
    ("weeks", "days", 7),
    ("years", "months", 12),
    ("feet", "inches", 12),
    ("miles", "yards", 1760),
    ("kW", "watts", 1000),
    ("GB", "MB", 1000),
    ("dollars", "cents", 100),
]
CURRENCIES = [("$", "dollars"), ("€", "euros"), ("£", "pounds"), ("¥", "yen"), ("CHF ", "Swiss francs")]
SCALES = [("K", "thousand"), ("M", "million"), ("B", "billion")]


class Contrast(NamedTuple):
    kind: str
    question: str
    a: str
    b: str
    same: bool


def _words(draw, count):
    starts = draw.sample("bdfgklmnprvz", count)  # no two share an initial, which would make one a short form
    return [start + "".join(draw.choice("aiou") + draw.choice("lmnrk") for _ in range(3)) for start in starts]


def _in_frames(draw, question, frame, a, b):
    """Give each value bare, or in a sentence of the question's own words."""
    return question, *(draw.choice([value, frame.format(value)]) for value in (a, b))


def units(draw, same):
    (large, small, ratio), amount, (thing,) = draw.choice(UNITS), draw.randint(2, 90), _words(draw, 1)
    a, b = f"{amount} {large}", f"{amount * ratio if same else amount:,} {small}"
    return _in_frames(draw, f"How much does the {thing} take?", f"The {thing} takes {{}}.", a, b)


def money(draw, same):
    currencies, scales, amount = draw.sample(CURRENCIES, 2), draw.sample(SCALES, 2), draw.randint(11, 99) / 10
    currency, scale = (0, 0) if same else draw.choice([(0, 1), (1, 0)])
    a, b = (
        f"{currencies[0][0]}{amount}{scales[0][0]}",
        f"{amount} {scales[scale][1]} {currencies[currency][1]}",
    )
    return _in_frames(draw, "What was the revenue?", "The revenue was {}.", a, b)


def times(draw, same):
    time = datetime.datetime(2000, 1, 1, draw.randint(1, 11), draw.choice([0, 15, 40]))
    time += datetime.timedelta(hours=draw.choice([0, 12]))
    other = time if same else time + datetime.timedelta(hours=12)
    a, b = time.strftime("%I:%M %p").lstrip("0"), other.strftime("%I:%M %p").lower()
    b = other.strftime("%H:%M") if other.hour > 12 else b
    return _in_frames(draw, "When does the boat leave?", "The boat leaves at {}.", a, b)


def dates(draw, same):
    day = datetime.date(1900, 1, 1) + datetime.timedelta(draw.randint(0, 40_000))
    other = day if same else day + datetime.timedelta(draw.choice([1, 31, 365]))
    a, b = day.strftime("%B %d, %Y"), other.strftime(draw.choice(["%d %B %Y", "%Y-%m-%d"]))
    return _in_frames(draw, "When was it signed?", "It was signed on {}.", a, b)


def lists(draw, same):
    *items, spare = _words(draw, draw.randint(4, 8))
    others = draw.sample(items, len(items))
    if not same:
        others[0:1] = draw.choice([[spare], []])
    return "What does the box hold?", *(f"{', '.join(each[:-1])} and {each[-1]}." for each in (items, others))


def orders(draw, same):
    items = _words(draw, draw.randint(3, 6))
    place = draw.randrange(len(items) - 1)
    others = items if same else [*items[:place], items[place + 1], items[place], *items[place + 2 :]]
    question = draw.choice([f"Sort these: {' '.join(sorted(items))}", "In which order do they come?"])
    return question, ", ".join(items), draw.choice([" ", ", then ", "\n"]).join(others)


def roles(draw, same):
    x, y, verb = _words(draw, 3)
    x, y, verb = x.title(), y.title(), f"{verb}ed"
    others = [f"{y} was {verb} by {x}"] if same else [f"{y} {verb} {x}", f"{x} was {verb} by {y}"]
    return "What happened?", f"{x} {verb} {y} last week.", f"{draw.choice(others)} last week."


def one_word(draw, same):
    *said, spare = _words(draw, 7)
    others = list(said)
    if not same:
        others[draw.randrange(len(said))] = spare
    frame = "The {} {} at the {} has a {} of {} {}."
    return (
        "What is there?",
        frame.format(*said),
        "Certainly! " + frame.format(*others).replace("a ", "the ", 1),
    )


# A rule is sure of values, and of lists that differ. The rest needs words to be compared.
OF_VALUES = (units, money, times, dates)
OF_LISTS = (lists, orders)
OF_WORDS = (roles, one_word)


def generate(seed, count, kinds=(*OF_VALUES, *OF_LISTS, *OF_WORDS)):
    """Give `count` different pairs and as many equal ones, of each kind."""
    draw = random.Random(seed)
    return [
        Contrast(kind.__name__, *kind(draw, same), same)
        for kind in kinds
        for same in (False, True)
        for _ in range(count)
    ]
