"""The analyses of Section 7 of Qian et al. (2021), on the simulated food-log trial.

The true relative risk is 1.15, and nothing moderates it.
"""

import mrtbinary as mrt

data = mrt.datasets.load_food_log()


def analyse(moderator):
    model = mrt.EMEE.from_formula(
        "logged ~ day + gender + logged_lag",
        data,
        treatment="reminder",
        groups="id",
        rand_prob=0.5,
        moderator_formula=moderator,
    )
    return model.fit(cov_type="satterthwaite")


marginal = analyse("~ 1")
print("Simulated data. The primary analysis:\n")
print(marginal.summary())

moderated = {f"By {name}": analyse(f"~ {name}") for name in ("day", "gender", "logged_lag")}
print("\nModeration, one moderator at a time:\n")
print(mrt.compare({"Marginal": marginal, **moderated}))
