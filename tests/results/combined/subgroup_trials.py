"""Simulated trials with moderators in many codings, and their subgroups by a plain group-by.

It uses nothing newer than 0.4.0, so that a release can run it to save fits.
"""

import numpy as np
import pandas as pd

import mrtbinary as mrt

TRIAL = {"treatment": "A", "groups": "id", "rand_prob": 0.5}

# Terms by the column that they read. Each has what tells its subgroups apart.
TERMS = {
    "sex": {
        **dict.fromkeys(["sex", "C(sex)", "center(sex)", "I(sex == 2)", "I(sex - 1)"], "sex"),
        **dict.fromkeys(["female", "C(female, Sum)", "sign", "sex_word", "is_female"], "sex"),
    },
    "place": {
        **dict.fromkeys(["place", "C(place, Treatment('work'))", "C(place, Poly)"], "place"),
        **dict.fromkeys(["C(place_code)", "ordered_place", "(home + work)"], "place"),
        "I(place == 'home')": "home",
        "I(ordered_place > 'work')": "home",
    },
    "age": {
        **dict.fromkeys(["I(age >= 50)", "I((age >= 50) * 1)", "np.where(age < 50, 3, 7)"], "old"),
        "pd.cut(age, [0, 50, 99], right=False)": "old",
        "I(age > age.median())": "older_half",
    },
    "day": {
        "C(day % 3)": "shift",
        "C(date)": "half",
        "C(day // 18)": "half",
        "(I(day >= 12) + I(day >= 24))": "third",
    },
    "answer": {
        "answer.isna()": "skipped",
        "C(answer.fillna(-1))": "filled",
        "sleep.fillna('unknown')": "filled",
    },
}


def simulated(seed, n=48, days=36):
    """In shuffled order, with effects that differ between all the subgroups."""
    rng = np.random.default_rng(seed)
    person, day = np.divmod(np.arange(n * days), days)
    sex, age = 1 + (person % 3 == 0), np.linspace(20.5, 79.5, n)[person]
    code, answer = rng.integers(0, 3, n * days), rng.choice([0, 1, np.nan], n * days)
    place = np.array(["gym", "work", "home"])[code]
    data = pd.DataFrame({"id": person, "day": day, "sex": sex, "age": age, "answer": answer})
    data = data.assign(
        female=sex - 1,
        sign=2 * sex - 3,
        sex_word=np.where(sex == 2, "f", "m"),
        is_female=sex == 2,
        place=place,
        place_code=10 * code,
        ordered_place=pd.Categorical(place, ["gym", "work", "home"], ordered=True),
        **{name: 1 * (place == name) for name in ("gym", "home", "work")},
        old=age >= 50,
        older_half=age > np.median(age),
        shift=day % 3,
        half=day // 18,
        third=day // 12,
        date=pd.Timestamp("2024-01-01") + pd.to_timedelta(day // 18 * 18, unit="D"),
        skipped=np.isnan(answer),
        filled=np.nan_to_num(answer, nan=-1),
        sleep=pd.Series(answer).map({0: "bad", 1: "good"}),
        A=rng.integers(0, 2, n * days),
    )
    rise = 0.1 * sex + 0.05 * code + age / 800 + day / 500
    data["Y"] = 1 * (rng.random(len(data)) < 0.3 + data.A * rise)
    return data.sample(frac=1, random_state=seed)


def saturated_formulas(seed, n_pairs):
    """Each term alone, and then pairs drawn at random: a formula, and its subgroups' columns."""
    rng = np.random.default_rng(seed)
    found = [(term, [by]) for terms in TERMS.values() for term, by in terms.items()]
    found += [("0 + place", ["place"]), ("0 + gym + home + work", ["place"])]
    found.append(("0 + place:C(sex)", ["place", "sex"]))
    for _ in range(n_pairs):
        kinds = [TERMS[name] for name in rng.choice(list(TERMS), 2, replace=False)]
        terms = [str(rng.choice(list(kind))) for kind in kinds]
        found.append((" * ".join(terms), [kind[x] for kind, x in zip(kinds, terms, strict=True)]))
    return found


def model_of(data, moderators, **options):
    options = {**TRIAL, "moderator_formula": moderators, **options}
    return mrt.EMEE.from_formula(f"Y ~ {moderators}", data, **options)


def grouped(data, by):
    """Each subgroup's size, risks and relative risk, under the names of ``to_frame``."""
    risks = data.groupby([*by, "A"]).Y.mean().unstack()
    sizes = data.groupby(by).size()
    return pd.DataFrame(
        {"rows": sizes, "reference_mean": risks[0], "arm_mean": risks[1]}
        | {"difference": risks[1] - risks[0], "estimate": risks[1] / risks[0]}
    )
