"""Regress fast-spindle density on group, age and sex: python density_regression.py demo/lake"""

import sys

import numpy as np
import polars as pl
from scipy import stats

import sleeplake

lake = sleeplake.connect(sys.argv[1])
nights = lake.sql("""
    FROM spindle_summary(analyses := 'fast', channels := 'C3', stages := 'N2')
    JOIN recordings USING (recording_id) JOIN subjects USING (subject)
    WHERE analysed_min > 0
""")

# A row for each night would count people twice, and make the intervals too narrow.
subjects = (
    nights.group_by("subject", "group", "age", "sex")
    .agg(pl.col("density_per_min").mean())
    .drop_nulls()
)
terms = subjects.select(
    intercept=pl.lit(1),
    patient=pl.col("group") == "patient",
    decade_of_age=(pl.col("age") - 45) / 10,
    female=pl.col("sex") == "F",
).cast(pl.Float64)

# Least squares on the logarithm, so that each effect is a ratio. The intercept is then the
# density of a male control aged 45. With densities of 0, model the counts instead.
x, y = terms.to_numpy(), np.log(subjects["density_per_min"].to_numpy())
effects = np.linalg.solve(x.T @ x, x.T @ y)
freedom = len(y) - len(effects)
variance = np.sum((y - x @ effects) ** 2) / freedom
errors = np.sqrt(variance * np.diag(np.linalg.inv(x.T @ x)))
margins = stats.t.ppf(0.975, freedom) * errors

result = pl.DataFrame(
    {
        "term": terms.columns,
        "ratio": np.exp(effects),
        "low_95": np.exp(effects - margins),
        "high_95": np.exp(effects + margins),
        "p_value": 2 * stats.t.sf(np.abs(effects / errors), freedom),
        "n_subjects": len(y),
    }
)
print(result.write_csv(float_precision=4), end="")
