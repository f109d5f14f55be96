"""The README's first analysis, on the simulated food-log trial.

The true relative risk is 1.15, and nothing moderates it.
"""

import mrtbinary as mrt

data = mrt.datasets.load_food_log()
trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}

model = mrt.EMEE.from_formula("logged ~ day + gender + logged_lag", data, **trial)
result = model.fit(cov_type="satterthwaite")
print("Simulated data. The primary analysis:\n")
print(result.summary())

fading = mrt.EMEE.from_formula("logged ~ day + logged_lag", data, moderator_formula="day", **trial)
by_day = fading.fit(cov_type="satterthwaite")
print("\nThe table for a paper:\n")
print(mrt.effect_table({"Logged food": result, "By day": by_day}, at={"day": [0, 56, 111]}))
