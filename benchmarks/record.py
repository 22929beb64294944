"""A page of the list and a look-up through the service, with a million exchanges stored."""

import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.measure import seconds
from llm_uq.traffic.database import Database
from llm_uq.traffic.exchange import Exchange, GivenLabel, Label
from tests.support.server import ScriptedServer
from tests.support.service import in_front_of

COUNT = 1_000_000
# Forty different words, all of which a search must read.
SYSTEM = " ".join(f"word{n}" for n in range(40))


def fill(database: Database, like: Exchange) -> None:
    for start in range(0, COUNT, 10_000):
        batch = []
        for n in range(start, start + 10_000):
            labels = [GivenLabel(Label(n % 3 > 0, random=True))] if n % 500 == 0 else []
            question = f"What colour is box {n}?"
            chat = [{"role": "system", "content": SYSTEM}, {"role": "user", "content": question}]
            answers = (like.answers or {}) | {"messages": chat}
            made = replace(
                like, id=f"uq-{n * 7919 % COUNT:024x}", app=f"app{n % 5}", question=question, answers=answers
            )
            batch.append((replace(made, time=time.time() - COUNT + n), labels))
        database.add_many(batch)


def main() -> None:
    with TemporaryDirectory() as folder:
        path = Path(folder, "t.db")
        with in_front_of(
            ScriptedServer(), "--samples", 2, "--scores", "dissent", "--record", path, own_process=True
        ) as running:
            database = Database(str(path))
            row = database.find(running.ask()["id"])
            fill(
                database,
                Exchange("", row["uncertainty"], model="m", answers=row["answers"], answer="Red.", score=0),
            )
            print(f"{path.stat().st_size / COUNT:,.0f} bytes an exchange")
            name = f"uq-{123_456:024x}"
            for route in (
                *(
                    f"exchanges?{query}"
                    for query in ("", "app=app3&before=500000", "label=wrong", "verdict=declined")
                ),
                *("exchanges?model=other", "exchanges?app=app1&label=wrong", "exchanges?search=nowhere"),
                *(f"exchanges/{name}", f"uncertainty/{name}", "review/next?app=app1", "status"),
            ):
                assert running.call(f"/v1/{route}")[0] == 200
                taken = np.median(
                    [seconds(lambda route=route: running.call(f"/v1/{route}")) for _ in range(5)]
                )  # type: ignore[misc]
                print(f"{route}: {1000 * taken:.0f} ms")


if __name__ == "__main__":
    main()
