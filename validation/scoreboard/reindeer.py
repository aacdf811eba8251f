"""Wild reindeer, with the data cut off in six years, beside summer counts that the model is not given."""

import time

import pandas as pd

import abundia

ENDS = range(2016, 2022)
# A summer count is a lower bound, so the truth is a little above it.
LEAST, MOST, MOST_SECONDS = 0.7, 1.8, 5


def analysis(records):
    harvest = pd.concat(
        records[["year", f"H0{sex[0]}", f"H1{sex[0]}", f"Had{sex[0]}"]]
        .set_axis(["year", "0", "1", "2+"], axis=1)
        .assign(sex=sex)
        for sex in ("female", "male")
    )
    winter = records[["year", "N_v"]].dropna().rename(columns={"N_v": "count"})
    # A row of zeros is a year without the autumn survey.
    autumn = records[records["Cf"] > 0]

    def ratio(name, rows, numerator, denominator, **options):
        table = rows[["year", numerator, denominator]].set_axis(["year", "numerator", "denominator"], axis=1)
        return {"file": table, "name": name, **options}

    return {
        "data": {
            "harvest": harvest,
            "counts": {"file": winter, "after": "survival", "lag": -1, "errors": "lognormal"},
            "ratio": [
                ratio("calves in summer", records, "J", "SU", classes="0", per="cows and yearlings"),
                ratio("calves in autumn", autumn, "C0", "Cf", classes="0", per="cows", after="harvest"),
                ratio("bulls in autumn", autumn, "Cm", "Cf", classes="bulls", per="cows", after="harvest"),
            ],
        },
        "groups": {
            "cows": ["female 1", "female 2+"],
            "bulls": ["male 1", "male 2+"],
            "cows and yearlings": ["female 1", "female 2+", "male 1"],
        },
    }


def score(data):
    """Print the scores, and return the targets that were missed."""
    records = pd.read_csv(data / "harvest/reindeer/hardangervidda.csv", sep=";")
    counted, rows, missed = records.set_index("year")["N_s"], {}, []
    for end in ENDS:
        began = time.process_time()
        fit = abundia.fit(analysis(records[records["year"] <= end]))
        seconds = time.process_time() - began
        share = fit.abundance[["estimate", "lower", "upper"]].iloc[-1] / counted[end]
        rows[end] = {"counted": counted[end], **share, "CPU s": seconds, "verdict": fit.verdict}
        missed += [f"reindeer {end}: reaches the count"] * bool(share["upper"] < 1)
        missed += [f"reindeer {end}: near the count"] * (not LEAST <= share["estimate"] <= MOST)
        missed += [f"reindeer {end}: time"] * (seconds > MOST_SECONDS)
    table = pd.DataFrame.from_dict(rows, orient="index")
    print("Reindeer: the last estimate over that summer's count", table.round(2).to_string(), sep="\n")
    return missed
