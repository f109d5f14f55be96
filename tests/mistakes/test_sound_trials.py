"""For each doubt and warning, the commonest sound trials that come near it. None may raise any.

All are simulated. ``python -m tests.mistakes.test_sound_trials`` counts doubts over many seeds.
"""

import copy
import warnings
import zlib
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import mrtbinary as mrt

START = pd.Timestamp("2024-05-06")
SOUND_TRIALS = {}


def near(code):
    def register(make):
        SOUND_TRIALS[f"{code}: {make.__name__}"] = make
        return make

    return register


def trial(rng, people=40, days=28, p=0.5, risk=0.25):
    """One prompt a day, with staggered entry. People differ in their risk."""
    n = people * days
    who, day = np.divmod(np.arange(n), days)
    data = pd.DataFrame({"id": who, "day": day, "u": rng.random(n), "mood": rng.normal(size=n)})
    data["date"] = START + pd.to_timedelta(day + rng.integers(0, 21, people)[who], "D")
    data["age"], data["free"] = rng.integers(20, 70, people)[who], rng.random(n) < 0.8
    data["p"] = p(data) if callable(p) else p
    data["A"] = (data.free & (rng.random(n) < data.p)) * 1
    usual = risk * rng.uniform(0.6, 1.4, people)[who]
    data["Y"] = (rng.random(n) < usual * 1.2**data.A) * 1.0
    data["score"] = data.groupby("id").Y.transform("sum") + rng.normal(size=people)[who]
    return data


def build(data, formula="Y ~ day", model=mrt.EMEE, **options):
    usual = {"treatment": "A", "groups": "id", "rand_prob": "p", "availability": "free"}
    return model.from_formula(formula, data, **usual | options)


def fit(*arguments, **options):
    return build(*arguments, **options).fit()


def before(data, column):
    return data.groupby("id")[column].shift(fill_value=0)


def drifting(rng, data):
    """Whether each row comes after its participant's last."""
    return data.day > rng.geometric(1 / 25, data.id.nunique())[data.id]


@near("after-treatment")
def yesterdays_prompt_and_outcome_as_controls(rng):
    data = trial(rng, p=lambda d: np.where(d.mood > 0, 0.7, 0.3))
    return fit(data.assign(A1=before(data, "A"), Y1=before(data, "Y")), "Y ~ A1 + Y1 + mood + p")


@near("after-treatment")
def clinics_randomized_with_a_covariate_of_the_clinic(rng):
    data = trial(rng, people=120, days=5).assign(site=lambda d: d.id // 4)
    data["A"] = rng.permutation(np.arange(30) % 2)[data.site] * data.free
    return fit(data.assign(size=rng.normal(size=30)[data.site]), "Y ~ size", clusters="site")


@near("always-yes")
def nearly_everyone_takes_their_pill_and_prompts_are_rare(rng):
    data = trial(rng, people=20, p=0.1)
    return build(data.assign(Y=(data.u < 0.97) * 1), "Y ~ 1")  # so few misses do strain intervals


@near("available-share")
def a_control_known_only_when_available(rng):
    data = trial(rng)
    data["score"] = data.score.mask(data.id < 4)  # who missed the final survey
    return fit(
        data.assign(mood=data.mood.where(data.free)), "score ~ mood", mrt.DCEE, missing="drop"
    )


@near("cluster-key")
def households_numbered_within_sites(rng):
    data = trial(rng).assign(site=lambda d: d.id // 10, home=lambda d: d.id % 10 // 2)
    return fit(data, clusters=["site", "home"])


@near("controls-identify")
def age_sex_and_site_as_controls(rng):
    data = trial(rng).assign(site=lambda d: d.id % 5, sex=lambda d: d.id % 2)
    return fit(data, "Y ~ age + sex + C(site)", mrt.DREMEE)


@near("few-participants")
def people_who_drift_away(rng):
    data = trial(rng)
    return fit(data[~drifting(rng, data)])


@near("few-participants")
def rare_events_in_a_small_trial(rng):
    return fit(trial(rng, people=30, risk=0.02), "Y ~ 1")


@near("few-participants")
def daily_step_counts(rng):
    data = trial(rng)
    steps = rng.poisson(rng.lognormal(8.5, 0.3, 40)[data.id] * rng.gamma(5, 0.2, len(data)))
    return fit(data.assign(Y=steps), model=mrt.WCLS)


@near("formula-power")
def all_pairwise_interactions_and_a_square(rng):
    return fit(trial(rng), "Y ~ (day + mood + age)**2 + I(day**2)")


@near("gee-moderator")
def the_control_is_the_moderator_written_another_way(rng):
    data = trial(rng).assign(week=lambda d: d.day // 7)
    return build(data, "Y ~ C(week) + age", moderator_formula="week + center(age)").fit_gee()


@near("ids-as-rows")
def rows_chosen_by_their_labels(rng):
    data = trial(rng)
    return fit(data, subset=data.index[data.day > 3])


@near("ids-as-rows")
def one_row_each_with_the_id_as_its_label(rng):
    return fit(trial(rng, people=200, days=1), "Y ~ 1", exclude={"Staff": [3, 7]})


@near("low-response")
def fewer_answers_week_by_week(rng):
    data = trial(rng)
    data["Y"] = data.Y.mask(data.u < 0.1 + 0.02 * data.day)
    return fit(data, "Y ~ day + mood", mrt.DREMEE, missing="model", moderator_formula="day")


@near("mediator-overlap")
def opening_the_app_as_a_mediator_with_few_prompts(rng):
    data = trial(rng, p=0.1)
    data["opened"] = (data.u < 0.2 + 0.4 * data.A) * 1
    return fit(data, "score ~ mood", mrt.MCEE, mediator_formula="opened", time="day")


@near("mediator-shape")
def skewed_minutes_as_a_mediator_by_study_day(rng):
    data = trial(rng)
    data["minutes"] = rng.lognormal(0.3 * data.A, 0.7)
    data["score"] += 0.3 * data.groupby("id").minutes.transform("sum")
    options = {"mediator_formula": "minutes", "moderator_formula": "day", "time": "date"}
    return fit(data, "score ~ day", mrt.MCEE, **options)


@near("numerator-prob")
def probabilities_that_taper_by_study_day(rng):
    return fit(trial(rng, p=lambda d: 0.7 - 0.01 * d.day), numerator_prob="p", time="date")


@near("numerator-prob")
def fewer_prompts_at_weekends(rng):
    data = trial(rng, p=lambda d: np.where(d.date.dt.day_of_week < 5, 0.6, 0.3))
    return fit(data, numerator_prob="p", time="date")


@near("per-participant")
def a_probability_given_for_the_available_rows_alone(rng):
    data = trial(rng)
    return fit(data, rand_prob=data.p[data.free])


@near("pooled-data")
def imputations_of_a_few_outcomes_in_another_order(rng):
    data = trial(rng)
    filled = (
        data.assign(Y=data.Y.mask(data.u < 0.02, rng.random(len(data)) // 0.7)) for _ in "123"
    )
    return mrt.pool([fit(one.sample(frac=1, random_state=rng), time="day") for one in filled])


@near("rand-prob")
def a_third_written_with_two_decimals(rng):
    return fit(trial(rng, p=1 / 3), rand_prob=0.33)


@near("rand-prob")
def weekdays_only(rng):
    data = trial(rng)
    weekday = data.date.dt.day_of_week < 5
    return fit(data.assign(A=data.A * weekday), subset=weekday)


@near("rand-prob")
def a_coach_randomized_at_baseline_on_daily_rows(rng):
    data = trial(rng).assign(free=True)
    return fit(data.assign(A=rng.integers(0, 2, 40)[data.id]), "Y ~ age")


@near("response-moderator")
def a_moderator_that_has_nothing_to_do_with_answering(rng):
    data = trial(rng)
    data["Y"] = data.Y.mask(data.u < 0.3)
    return fit(data, model=mrt.DREMEE, missing="model", moderator_formula="age")


@near("short-follow-up")
def a_three_day_window_in_a_month(rng):
    return fit(trial(rng), time="day", delta=3).heterogeneity()


@near("spelling")
def ids_of_site_and_number_and_levels_with_signs(rng):
    data = trial(rng)
    data["id"] = (data.id // 20).astype(str) + "." + (data.id % 20 + 1).astype(str)
    data["change"] = np.array(["B-", "B", "B+", "B1-2", "B12"])[(5 * data.u).astype(int)]
    return fit(data, "Y ~ change")


@near("thin-cell")
def small_sites_as_controls(rng):
    return fit(trial(rng), "Y ~ C(id // 3 % 13)")


@near("treated-unavailable")
def nothing_recorded_while_unavailable(rng):
    data = trial(rng)
    return fit(data.assign(A=data.A.where(data.free), p=data.p * data.free), time="day", delta=2)


@near("unequal-loss")
def people_who_stop_answering_sooner_after_many_prompts(rng):
    data = trial(rng)
    tired = before(data.assign(dose=data.groupby("id").A.cumsum()), "dose") / 15
    return fit(data.assign(Y=data.Y.mask(data.u < tired)), missing="drop")


@near("unequal-loss")
def no_prompts_in_a_run_in_or_after_withdrawal(rng):
    data = trial(rng)
    gone = drifting(rng, data)
    data["A"] *= (data.day >= 5) & ~gone
    return fit(data, subset=data.day >= 5, exclude={"Withdrew": gone, "Staff": data.id < 4})


@near("unused-policy")
def a_policy_with_a_window_in_clock_time(rng):
    return fit(trial(rng), time="date", delta="2D", excursion_policy=0.3)


@near("weight-scale")
def inverse_probabilities_worked_out_by_hand(rng):
    data = trial(rng)
    factor = (1 - data.A) / (1 - data.p * data.free)
    return fit(
        data, model=mrt.DREMEE, excursion_weights=factor.groupby(data.id).shift(-1).fillna(1)
    )


@near("window-weights")
def a_four_day_window(rng):
    return fit(trial(rng), time="day", delta=4)


@near("counts analysed participants")
def a_pilot_with_a_staff_account_and_one_who_never_began(rng):
    data = trial(rng, people=50)
    data.loc[data.id == 7, ["free", "A"]] = False, 0
    return fit(data, exclude={"Staff": data.id == 0}).sample_size(1.15)


@near("looks like a logarithm")
def halving_lapses_after_a_pilot_that_found_a_small_fall(rng):
    """The arms have equal rows and fixed numbers of lapses, so the pilot finds a fall of 5%."""
    data = trial(rng, days=7).assign(free=True)
    pilot = pd.concat([data.assign(A=0), data.assign(A=1)], ignore_index=True)
    pilot["Y"] = 0
    for arm, lapses in enumerate([40, 38]):
        pilot.loc[rng.choice(pilot.index[arm == pilot.A], lapses, replace=False), "Y"] = 1
    return fit(pilot, "Y ~ 1").sample_size(0.5)


@near("gives a noisy standard error")
def a_pilot_of_twenty(rng):
    return fit(trial(rng, people=20)).sample_size(1.2)


@near("coefficients drive this size")
def a_pilot_with_the_usual_controls(rng):
    return fit(trial(rng), "Y ~ C(day // 7) + mood + age").sample_size(1.3)


@near("takes the standard error as known")
def a_pilot_with_uncommon_events_and_few_prompts(rng):
    return fit(trial(rng, people=60, p=0.3, risk=0.08)).sample_size(1.3)


def plan(decision_points=90, **changes):
    """Use each method of a design for a yes/no outcome."""
    usual = {"rand_prob": 0.5, "availability": 0.8, "baseline_risk": 0.25, "relative_risk": 1.15}
    design = mrt.TrialDesign(decision_points, **usual | changes)
    size = design.sample_size()
    return design.power(size // 2), design.detectable_effect(size), design.simulate(size, rng=0)


@near("power formula is unreliable")
def five_prompts_a_day_for_six_weeks(rng):
    return plan(210, relative_risk=1.12)


@near("takes the standard error as known")
def a_plan_with_uncommon_events_and_few_prompts(rng):
    return plan(rand_prob=0.3, baseline_risk=0.05, relative_risk=1.3)


@near("counts on controls that")
def a_risk_and_availability_that_fall_as_people_drift_away(rng):
    return plan(baseline_risk=np.linspace(0.35, 0.15, 90), availability=np.linspace(0.9, 0.5, 90))


@near("personal risks above 1")
def people_who_differ_in_a_common_outcome(rng):
    return plan(baseline_risk=0.4, effect_sd=0.3)


@near("names two arms, and not coefficients")
def two_messages_compared_with_each_other(rng):
    effects = {"tip": 1.3, "quote": 1.1}
    chances = {"tip": 0.3, "quote": 0.3}
    return plan(rand_prob=chances, relative_risk=effects, contrast=("tip", "quote"))


@near("does not change a TrialDesign")
def a_design_that_is_labelled_and_copied(rng):
    design = mrt.TrialDesign(210, rand_prob=0.4, availability=0.5, effect_size=0.1)
    design.label = "Steps"
    return copy.deepcopy(design).sample_size()


@near("is extrapolated well beyond")
def round_days_and_ages_just_outside_the_data(rng):
    result = fit(trial(rng), moderator_formula="day + age")
    return result.effects(at={"day": [0, 14, 30], "age": [18, 45, 70]})


@near("is extrapolated well beyond")
def default_rows_for_a_skewed_moderator_and_a_dose(rng):
    data = trial(rng)
    data["steps"], data["dose"] = np.exp(4 + data.mood), data.groupby("id").A.cumsum() - data.A
    result = fit(data, moderator_formula="np.log(steps) + day + dose")
    return result.effects(), mrt.effect_table({"Opened": result})


@near("by: the arms of")
def risks_by_what_came_before_and_set_the_probability(rng):
    data = trial(rng, p=lambda d: np.where(d.mood > 0, 0.7, 0.3))
    earlier = data.mood > 0, before(data, "A"), before(data, "Y"), data.day // 7, data.age > 45
    result = fit(data)
    return [result.risks(by=column) for column in earlier]


@near("by: the arms of")
def risks_by_region_when_clinics_were_randomized(rng):
    data = trial(rng, people=120, days=5).assign(site=lambda d: d.id // 4)
    data["A"] = data.site % 2 * data.free
    return fit(data, clusters="site").risks(by=rng.permutation(np.arange(30) % 3)[data.site])


def outcome(make, seed):
    """The warnings, and the doubts that do not warn."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = make(np.random.default_rng([seed, zlib.crc32(make.__name__.encode())]))
        kept = [doubt.code for doubt in getattr(found, "doubts", ())]
    return kept or [str(warning.message) for warning in caught]


@pytest.mark.parametrize("name", SOUND_TRIALS)
def test_a_sound_trial_raises_nothing(name):
    assert outcome(SOUND_TRIALS[name], seed=0) == []


if __name__ == "__main__":
    for name, make in SOUND_TRIALS.items():
        print(name, dict(Counter(x for seed in range(100) for x in outcome(make, seed))))
