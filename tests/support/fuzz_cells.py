"""Fuzzing what reads a log's cells and rows: `python tests/support/fuzz_cells.py KIND MINUTES`.

Every table must give jobs or an `InputError`. The first that fails in each place is printed.
"""

import datetime
import sys
import time
import traceback
from collections import Counter
from pathlib import Path
from random import Random

from fuzz import outcome

SPELLINGS = [
    *("%Y-%m-%dT%H:%M:%S.%f", "%Y-%m-%d %H:%M:%S+02:00", "%Y/%m/%d %H:%M CEST", "%Y-%m-%d"),
    *("%d.%m.%Y %H:%M:%S,%f", "%m/%d/%y %I:%M %p", "%d/%b/%Y:%H:%M:%S -0700", "%Y%m%d%H%M%S"),
    *("%A, %B %dth, %Y at %I:%M:%S\u202f%p", "%a %b %d %H:%M:%S UTC %Y", "%Y%m%dT%H%M%S.%fZ"),
]
NUMBERS = ["{}", "{:,}", "{:.2f}", "{:,.3f}", "{:e}", "-{}", "1750000{:03.0f}", "1750000000{:.0f}"]
DURATIONS = ["%M:%S", "%H:%M:%S", "%d-%H:%M:%S", "%j:%M:%S.%f", "%d days, %H:%M:%S,%f"]
WORDS = [
    *("", "0", "-1", "Unknown", "UNLIMITED", "nan", "inf", "1e308", "1e-320", "4294967295"),
    *("1970-01-01", "0000-00-00", "9999-12-31 23:59:59", "1900-01-01", "2150-12-31", "24:00:00"),
]
PIECES = [*"0123456789 -+/.,:'TZe_\xa0\u202f−é٣ſK\n", "", "60", "00", "9" * 12, "pm", "may", "cet"]
OPTIONS = [
    *({"date_order": order} for order in ("dmy", "mdy", "ymd")),
    *({"timezone": zone, "repeated_hour": "first"} for zone in ("CET", "America/St_Johns")),
    *({key: unit} for key in ("time_unit", "size_unit") for unit in ("ns", "d")),
    *({"decimal": mark} for mark in ("point", "comma")),
]
CLUES = {
    "JobID": ["1", "2", "1.batch", "1.0", "2.1", "3_1+", "4.pbs", ""],
    "id": ["a", "b", ""],
    "State": ["COMPLETED", "RUNNING", "PD", ""],
    "User": ["ann", ""],
    "JobName": ["batch", "sim"],
    "day": ["1", "2025-02-13", "2025-02-14", "20250215"],
    "clock": ["09:00:00", "9:30 PM", "090000"],
}


def column(random, kind, rows):
    """Return cells that are spelt alike, of which a few are damaged."""
    form = random.choice({"dates": SPELLINGS, "numbers": NUMBERS, "durations": DURATIONS}[kind])
    first, cells = datetime.datetime(random.choice([1969, 2024, 2024, 2149]), 1, 1), []
    for _ in range(rows):
        moment = first + datetime.timedelta(days=random.uniform(0, 366))
        number = round(random.uniform(0, 10 ** random.randrange(7)), random.randrange(4))
        cell = form.format(number) if kind == "numbers" else moment.strftime(form)
        for _ in range(random.choice([*[0] * 12, 1, 1, 3])):
            place = random.randint(0, len(cell))
            cell = cell[:place] + random.choice(PIECES) + cell[place + random.randrange(3) :]
        cells.append(random.choice(WORDS) if random.random() < 0.06 else cell)
    return cells


def tables(kind, random):
    """Yield tables of "dates", "numbers" or "durations", or with all that tells "rows" apart."""
    while True:
        rows, options = random.choice([1, 2, 2, 3, 5]), random.choice([{}, random.choice(OPTIONS)])
        own = random.choice(["dates", "numbers", "durations"]) if kind == "rows" else kind
        table = {"arrival": [str(row) for row in range(rows)], "size": ["1"] * rows}
        roles = [["arrival"], ["start", "end"], ["arrival", "due"], ["size"]]
        for name in random.choice(roles[:3] if own == "dates" else roles):
            table[name] = column(random, own, rows)
        if "due" in table:
            options = options | {"deadline": "due"}
        if "end" in table and (kind != "rows" or random.random() < 0.5):
            del table["size"]
        if kind == "rows":
            table |= {
                name: random.choices(CLUES[name], k=rows) for name in random.sample([*CLUES], 4)
            }
            if random.random() < 0.5:
                table["Submit"], table["Elapsed"] = (
                    table.pop("arrival"),
                    table.pop("size", ["1"] * rows),
                )
            order = random.choices(range(rows + 1), k=2 * rows)
            table = {name: [[*cells, name][row] for row in order] for name, cells in table.items()}
            options = options | {"repeats": random.choice([None, None, "skip"])}
        yield table, options


def fuzz(kind, minutes, seed=0):
    """Return how many tables had each outcome."""
    counts, end = Counter(), time.process_time() + 60 * minutes
    for table, options in tables(kind, Random(seed)):
        if time.process_time() > end:
            break
        try:
            counts[outcome(table, options)] += 1
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            name = f"{type(error).__name__}-{Path(place.filename).stem}-{place.lineno}"
            counts[name] += 1
            if counts[name] == 1:
                print(ascii(table), options, traceback.format_exc(-3), flush=True)
    return counts


if __name__ == "__main__":
    kind, minutes, *seed = sys.argv[1:]
    print(kind, dict(fuzz(kind, float(minutes), *map(int, seed))))
