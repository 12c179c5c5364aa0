"""Print the tables of quantized_digits.sh from its results: quantized_tables.py WORK_DIR RATE..."""

import json
import sys
from pathlib import Path

CONDITIONS, RULES = ("clean", "noisy"), ("paper", "improved")


def print_table(title, heads, rows):
    lines = [["Model", *heads], ["---"] * (len(heads) + 1), *rows]
    print(f"### {title}\n", *(f"| {' | '.join(line)} |" for line in lines), "", sep="\n")


def main(work, *rates):
    def result(rate, condition, rule="paper"):
        return json.loads(Path(work, f"{rate}-{condition}-{rule}.json").read_text())

    def unadapted(rate, condition):
        found = result(rate, condition)
        return [f"{each['unadapted_rate']:.2f}" for each in (*found["speakers"], found["total"])]

    def gain(rate, condition, rule):
        total = result(rate, condition, rule)["total"]
        return 1 - total["adapted_errors"] / total["unadapted_errors"]

    def adapted(rate, condition, rule):
        error, own = (
            result(rate, condition, rule)["total"]["adapted_rate"],
            gain(rate, condition, rule),
        )
        return [f"{error:.2f}", f"{own:.0%}", f"{own / gain('orig', condition, rule):.0%}"]

    def ratios(rate, condition):
        totals = [result(rate, condition, rule)["total"] for rule in RULES]
        return [
            f"{value:.2f}"
            for value in (totals[0]["unadapted_nllr"], *(each["adapted_nllr"] for each in totals))
        ]

    for number, condition in enumerate(CONDITIONS, 1):
        heads = [*(each["speaker"] for each in result("orig", condition)["speakers"]), "All"]
        rows = [[rate, *unadapted(rate, condition)] for rate in rates]
        print_table(f"Table {number}: word error (%), unadapted, {condition}", heads, rows)
    for number, condition in enumerate(CONDITIONS, 3):
        heads = [
            "Unadapted",
            *(head for rule in RULES for head in (rule.capitalize(), "Gain", "Kept")),
        ]
        rows = [
            [
                rate,
                unadapted(rate, condition)[-1],
                *(cell for rule in RULES for cell in adapted(rate, condition, rule)),
            ]
            for rate in rates
        ]
        print_table(f"Table {number}: word error (%), adapted, {condition}", heads, rows)
    heads = [
        f"{condition.capitalize()}, {kind}"
        for condition in CONDITIONS
        for kind in ("unadapted", *RULES)
    ]
    rows = [
        [rate, *(cell for condition in CONDITIONS for cell in ratios(rate, condition))]
        for rate in rates
    ]
    print_table("Table 5: normalised log-likelihood ratio", heads, rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
