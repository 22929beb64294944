"""How the time to read a text grows with its length, on texts that a careless pattern is slow on.

Linear growth gives a ratio of at most about 10 at ten times the length.
"""

from tests.support.awkward_texts import read_in_every_way, recipes, seconds_to_read

USUAL, TEXTS = 2_000, 150


def main() -> None:
    read_in_every_way("Wie weit sind 5 km, $3 oder x^2?")  # loads the libraries
    timed = [
        (seconds_to_read(each, USUAL), seconds_to_read(each, 10 * USUAL), each) for each in recipes(7, TEXTS)
    ]
    short, long = (sum(row[place] for row in timed) for place in (0, 1))
    print(f"{TEXTS} texts: {short:.1f} s at {USUAL:,} characters, {long:.1f} s at ten times that")
    for short, long, recipe in sorted(timed, key=lambda row: -row[1] / row[0])[:3]:
        print(f"{long / short:.1f} times, to {long:.2f} s: {recipe!r}")


if __name__ == "__main__":
    main()
