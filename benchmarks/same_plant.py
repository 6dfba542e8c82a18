"""Do the peers of `benchmarks.busy_park` plan the same plant? Small cases of a site, each solved to the end.

It exits with 1 if they disagree, or if a case changes nothing and so tests nothing.
"""

import sys
from collections.abc import Iterator

from benchmarks.contestants import PEERS, Task, parkgrid, priced
from benchmarks.runs import Run, print_row, shown
from benchmarks.site_days import day_requests, site_parser
from parkgrid.models.plan import Request
from parkgrid.models.planner import build_model

# Without a worst case, which the peers cannot search for, all three have the same problem.
_SMALL = ("site.step=1h", "plan.scenarios=3", "plan.worst_case_weight=0")
# The pricing's own gap, which is the widest here.
_TOLERANCE = 1e-4
_CASES = {
    "as it is": (),
    "peak": ("grid.peak_so_far_kw=1000", "grid.peak_price=0.5"),
    "shortage": ("grid.import_max_kw=1500", "grid.export_max_kw=300", "supply.gas.max_kw=5000"),
    "cheap cuts": ("interruptible.energy_price=0.05", "interruptible.capacity_price=0.001"),
    "cheap gas": ("supply.gas.price=0.01",),
    "15 minutes": ("site.step=15min", "supply.gas.price=0.01"),
    "worst case": ("plan.worst_case_weight=0.02",),
}


def _unheard(_: Run) -> None:
    """Nothing is killed here."""


def _checks(request: Request) -> Iterator[tuple[str, list[float], bool]]:
    """For each peer: parkgrid's objective, its own, and what its decision costs here on its outcomes and in full."""
    own = parkgrid(_unheard, request)
    task, model = Task.after(request, own, request.method.time_limit_s), build_model(request)
    for name, peer in PEERS.items():
        run = peer(_unheard, task)
        if {own.ending, run.ending} != {"reached"}:
            sys.exit("A case was cut off, and so proves nothing. Raise --limit.")
        in_full = priced(_unheard, request, run.decision)
        decision = model.decision_of(in_full.decision)
        replayed = task.weights @ [model.recourse.respond(decision, outcome).cost for outcome in task.outcomes]
        slack = (_TOLERANCE + request.method.gap) * abs(own.objective)
        # A worst case that is fixed can be dodged, which brackets parkgrid's optimum. With no weight, the two meet.
        agrees = abs(run.objective - replayed) <= slack and run.objective - slack <= own.objective
        agrees &= own.objective <= in_full.objective + slack
        yield name, [own.objective, run.objective, replayed, in_full.objective], agrees


def main() -> int:
    arguments, is_right = site_parser(__doc__, gap=1e-5, limit_seconds=120).parse_args(), True
    print_row("Case", "Day and peer", "parkgrid", "Peer", "Replayed", "Priced", "")
    objectives = {}
    for case, overrides in _CASES.items():
        for day, request in day_requests(arguments, *_SMALL, *overrides).items():
            for name, costs, agrees in _checks(request.first_steps(24)):
                is_new = objectives.setdefault((day, round(costs[0], 2)), case) == case
                verdict = "DIFFERS" if not agrees else "agrees" if is_new else "NO CHANGE"
                print_row(case, f"{day:%m-%d} {name}", *map(shown, costs), verdict)
                is_right &= agrees and is_new
    return int(not is_right)


if __name__ == "__main__":
    sys.exit(main())
