"""The analysed rows of a trial, with their probabilities and window weights."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
import patsy

DISTAL = ("DCEE", "MCEE")


@dataclass
class Trial:
    """One entry per analysed row, in the data's order. Arm 0 is the reference."""

    rows: pd.DataFrame
    reasons: pd.Series  # for every row of the data: why it is left out, or "analysed"
    Y: np.ndarray
    A: np.ndarray  # rows x arms, 1(A = a)
    p: np.ndarray  # rows x arms
    p_tilde: np.ndarray  # rows x arms
    W: np.ndarray
    w: np.ndarray
    available: np.ndarray
    g: np.ndarray
    S: np.ndarray
    participant: np.ndarray
    unit: np.ndarray  # the cluster, or else the participant
    control_names: list
    effect_names: list
    moderator_design: patsy.DesignInfo

    @property
    def J(self):
        return self.W * (self.A * self.p_tilde).sum(axis=1) / (self.A * self.p).sum(axis=1)

    def by_arm(self, factors):
        """A block factors[:, a] S for each active arm a, side by side."""
        return np.hstack([factors[:, [a]] * self.S for a in range(1, self.A.shape[1])])


def column(data, name_or_number):
    if isinstance(name_or_number, str):
        return data[name_or_number].to_numpy(float)
    return np.full(len(data), float(name_or_number))


def arms_received(data, options):
    """1(A = a) on every row, and the active arms' labels (None for a binary treatment)."""
    treatment = data[options["treatment"]]
    if isinstance(options["rand_prob"], dict):
        labels = list(options["rand_prob"])
        active = np.column_stack([treatment == label for label in labels]).astype(float)
    else:
        labels, active = None, treatment.to_numpy(float)[:, None]
    return np.column_stack([1 - active.sum(axis=1), active]), labels


def probabilities(data, given, labels):
    """Rows x arms. The reference has what the active arms leave."""
    per_arm = [given[label] for label in labels] if isinstance(given, dict) else [given]
    active = np.column_stack([column(data, value) for value in per_arm])
    return np.column_stack([1 - active.sum(axis=1), active])


def window_ends(data, options):
    """Each row's time, the end of its window, and whether those are times on a clock."""
    time, delta = data[options["time"]], options["delta"]
    if isinstance(delta, int):
        return list(time), list(time + delta), False
    return list(time), list(data[delta] if delta in data else time + pd.Timedelta(delta)), True


def window_weights(data, options, A, p, available):
    """W: the product of pi_j(A_j) / p_j(A_j) over the later rows j in each row's window."""
    if "excursion_weights" in options:
        return column(data, options["excursion_weights"])
    W = np.ones(len(data))
    if options.get("delta", 1) == 1:
        return W
    time, end, on_clock = window_ends(data, options)
    event = list(data[options["event"]]) if "event" in options else None
    pi = np.zeros_like(p)
    pi[:, 1] = column(data, options.get("excursion_policy", 0))
    pi[:, 0] = 1 - pi[:, 1]
    ratio = np.where(available, (A * pi).sum(axis=1) / (A * p).sum(axis=1), A[:, 0])

    for own_rows in data.groupby(options["groups"]).indices.values():
        in_order = sorted(own_rows, key=lambda row: time[row])
        for position, t in enumerate(in_order):
            previous = t
            for j in in_order[position + 1 :]:
                if time[j] >= end[t]:
                    break
                if event and (time[j] > event[t] if on_clock else event[previous] == 1):
                    break
                W[t] *= ratio[j]
                previous = j
    return W


def reasons_left_out(estimator, data, options, outcome, covariates, available):
    """Each row's first reason to be left out."""
    tests = [(reason, data[mask] == 1) for reason, mask in options.get("exclude", {}).items()]
    if "subset" in options:
        tests.append(("subset", data[options["subset"]] == 0))
    if estimator not in DISTAL:
        tests.append(("unavailable", ~available))
    if options.get("missing") == "drop":
        # An unavailable row that counts has no use for its controls.
        lacks_covariate = data[covariates].isna().any(axis=1) & available
        tests.append(("missing", data[outcome].isna() | lacks_covariate))
    names, masks = zip(*tests, ("analysed", np.ones(len(data), bool)), strict=True)
    return pd.Series(np.select([np.asarray(mask) for mask in masks], names, ""), data.index)


def design(formula, rows):
    used = [name for name in rows.columns if name in formula] or rows.columns[:1]
    return remembered_design(formula, tuple((name, tuple(rows[name].tolist())) for name in used))


@lru_cache(maxsize=64)
def remembered_design(formula, columns):
    """Patsy takes longer than the equations do, and many fits share their rows."""
    rows = pd.DataFrame({name: list(values) for name, values in columns})
    return patsy.dmatrix(formula, rows, NA_action=patsy.NAAction(NA_types=[]))


def effect_names(treatment, labels, moderator_names):
    stems = [treatment] if labels is None else [f"{treatment}[T.{label}]" for label in labels]
    return crossed(stems, moderator_names)


def crossed(stems, moderator_names):
    return [
        stem if name == "Intercept" else f"{stem}:{name}"
        for stem in stems
        for name in moderator_names
    ]


def read(estimator, formula, data, options):
    outcome, controls = (side.strip() for side in formula.split("~"))
    moderators = options.get("moderator_formula", "1")
    A, labels = arms_received(data, options)
    p = probabilities(data, options["rand_prob"], labels)
    if "numerator_prob" in options:
        p_tilde = probabilities(data, options["numerator_prob"], labels)
    else:
        p_tilde = np.full(p.shape, 1 / p.shape[1])
    available = column(data, options.get("availability", 1)) == 1
    W = window_weights(data, options, A, p, available)

    words = f"{controls} {moderators} {options.get('mediator_formula', '')}".split()
    covariates = [name for name in data.columns if name in words]
    reasons = reasons_left_out(estimator, data, options, outcome, covariates, available)
    keep = (reasons == "analysed").to_numpy()
    rows = data[keep]
    g, S = design(controls, rows), design(moderators, rows)
    return Trial(
        rows=rows,
        reasons=reasons,
        Y=column(rows, outcome),
        A=A[keep],
        p=p[keep],
        p_tilde=p_tilde[keep],
        W=W[keep],
        w=column(rows, options.get("weights", 1)),
        available=available[keep],
        g=np.asarray(g),
        S=np.asarray(S),
        participant=rows[options["groups"]].to_numpy(),
        unit=rows[options.get("clusters", options["groups"])].to_numpy(),
        control_names=g.design_info.column_names,
        effect_names=effect_names(options["treatment"], labels, S.design_info.column_names),
        moderator_design=S.design_info,
    )
