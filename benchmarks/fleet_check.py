"""Whether any plan is missing, doubled, in part or a fallback. It reads only the public views, on PostgreSQL."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa


@dataclass(frozen=True)
class Due:
    """A plan that every site should have exactly once."""

    kind: str
    first_step: datetime
    end: datetime
    # It should be in force from its first step until then.
    replaced_at: datetime


_QUANTITIES = ["grid import", "grid export", "grid nomination", "battery charge", "battery discharge", "battery level"]
_FAULTS = sa.text("""
    WITH due AS (
        SELECT * FROM unnest(CAST(:sites AS text[])) AS site,
            unnest(CAST(:kinds AS text[]), CAST(:firsts AS timestamptz[]), CAST(:ends AS timestamptz[]),
                   CAST(:replaced AS timestamptz[])) AS own (kind, first_step, end_time, replaced_at)
    ), quantities AS (
        SELECT plan_id, asset || ' ' || quantity AS name, min(time) AS first_step, count(value) AS steps,
               count(DISTINCT time) AS times
        FROM plan_schedule WHERE outcome = 'forecast' GROUP BY plan_id, asset, quantity
    ), made AS MATERIALIZED (
        SELECT plan_id, site, kind, status, min(first_step) AS first_step, array_agg(name) AS names,
               min(least(steps, times)) AS fewest, max(steps) AS most
        FROM plan_summary LEFT JOIN quantities USING (plan_id) GROUP BY plan_id, site, kind, status
    ), paired AS MATERIALIZED (
        SELECT *, count(plan_id) OVER (PARTITION BY site, kind, first_step) AS copies,
               extract(epoch FROM end_time - first_step) / :step_s AS steps
        FROM due FULL JOIN made USING (site, kind, first_step)
    ), in_force AS (
        SELECT plan_id, min(time) AS first_step, count(*) AS steps FROM current_schedule
        WHERE asset = 'battery' AND quantity = 'level' GROUP BY plan_id
    ), judged AS (
        SELECT site, kind, paired.first_step, CASE
            WHEN plan_id IS NULL THEN 'missing'
            WHEN end_time IS NULL THEN 'not due'
            WHEN copies > 1 THEN 'doubled'
            WHEN fewest <> paired.steps OR most <> paired.steps OR NOT names @> CAST(:names AS text[]) THEN 'not whole'
            WHEN status = 'fallback' THEN 'a fallback'
            WHEN (in_force.first_step, in_force.steps * :step_s)
                IS DISTINCT FROM (paired.first_step, extract(epoch FROM replaced_at - paired.first_step))
                THEN 'not in force when it should be'
        END AS fault
        FROM paired LEFT JOIN in_force USING (plan_id)
    )
    SELECT DISTINCT fault, site, kind, first_step FROM judged WHERE fault IS NOT NULL ORDER BY 1, 2, 3, 4
""")


def faults(
    connection: sa.Connection, sites: Sequence[str], due: Sequence[Due], step_s: int
) -> Sequence[sa.Row[str, str, str, datetime]]:
    """Each as what is wrong, the site, the plan's kind and its first step."""
    values = {
        "sites": list(sites),
        "kinds": [plan.kind for plan in due],
        "firsts": [plan.first_step for plan in due],
        "ends": [plan.end for plan in due],
        "replaced": [plan.replaced_at for plan in due],
    }
    return connection.execute(_FAULTS, values | {"step_s": step_s, "names": _QUANTITIES}).all()
