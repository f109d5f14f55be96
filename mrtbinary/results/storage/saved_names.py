"""The names that saved files give to each record and its fields. They are the format's own.

To rename a field in the code, leave its name here as it is, and enter the new one in ``_RENAMED``.
"""

from __future__ import annotations

from mrtbinary.doubts import Doubt
from mrtbinary.estimation.basis import Basis
from mrtbinary.estimation.fit import Estimate
from mrtbinary.estimation.sample import Sample
from mrtbinary.estimation.thin_cells import ThinCells
from mrtbinary.preparation.formulas.caller_namespace import CallerObjects
from mrtbinary.preparation.formulas.column_types import ColumnType
from mrtbinary.preparation.formulas.factor import Factor
from mrtbinary.preparation.formulas.matrix import Matrix
from mrtbinary.preparation.formulas.parsing import Expression
from mrtbinary.preparation.record.design import ArmRisks, Counts, Design, Trial
from mrtbinary.preparation.record.left_out import LeftOut
from mrtbinary.preparation.record.moderator_values import ModeratorValues
from mrtbinary.preparation.record.window import Window
from mrtbinary.scales import Difference, Ratio

_RECORDS: dict[str, tuple[type, str]] = {
    "arm_risks": (ArmRisks, "risks cov_factor satterthwaite outcome_sd"),
    "basis": (Basis, "controls moderators start outcome_size thin n_rows"),
    "caller_objects": (CallerObjects, "live saved"),
    "column_type": (ColumnType, "kind categories ordered zone"),
    "counts": (
        Counts,
        "participants clusters rows left_out arm_rows arm_missing weighted_rows weight_sum "
        "weight_squares non_binary_rows participants_fingerprint times_fingerprint "
        "arms_fingerprint excluded without_outcome",
    ),
    "design": (
        Design,
        "outcome treatment groups time arms named_arms formulas controls moderators "
        "caller_objects basis counts numerator window weights clusters scale id_columns distal "
        "mediator mediator_names doubts accepted rows_per_draw",
    ),
    "difference": (Difference, "measure outcome gee_families binary_measure"),
    "doubt": (Doubt, "code finding remedy threat names example"),
    "estimate": (Estimate, "params cov_factors theta derivative iterations step"),
    "expression": (Expression, "name code columns required caller_names"),
    "factor": (
        Factor,
        "expression width levels transforms integers rowwise column_types learned_from",
    ),
    "left_out": (
        LeftOut,
        "places reason arm rand_prob randomized outcome_missing participant unit "
        "analysed_participants analysed_units exclusions user_weight available",
    ),
    "matrix": (Matrix, "names terms factors recipe"),
    "moderator_values": (ModeratorValues, "values categorical typical quartiles rows"),
    "ratio": (Ratio, "measure outcome gee_families binary_measure"),
    "sample": (
        Sample,
        "sizes controls moderators outcome arm rand_prob numerator_prob window_weight "
        "treatment_weight user_weight imputed imputed_slopes fitted mediators",
    ),
    "thin_cells": (ThinCells, "eventless infinite single descriptions"),
    "trial": (
        Trial,
        "sample order row_labels ids times unavailable_times moderator_values clusters left_out "
        "instants zoned",
    ),
    "window": (Window, "decision_points microseconds until policy per_decision supplied column"),
}
_RENAMED = {  # from a tag and a name in files to the attribute
    ("doubt", "example"): "_example",
    ("moderator_values", "quartiles"): "saved_quartiles",
    ("sample", "imputed"): "pseudo_outcomes",
    ("sample", "imputed_slopes"): "pseudo_slopes",
}

CLASSES = {tag: record for tag, (record, _) in _RECORDS.items()}
TAGS = {record: tag for tag, record in CLASSES.items()}
ATTRIBUTES = {
    tag: {name: _RENAMED.get((tag, name), name) for name in names.split()}
    for tag, (_, names) in _RECORDS.items()
}
