"""Which workers solve which problems, round by round, and how much they can hold."""

from contextlib import suppress
from dataclasses import replace
from functools import partial
from operator import methodcaller

import numpy as np

from slores_ooc.certify.docket import Docket
from slores_ooc.certify.ledger import Ledger
from slores_ooc.errors import BudgetError
from slores_ooc.memory import format_size
from slores_ooc.pipeline.plan import Plan, make_plan
from slores_ooc.pipeline.remote_team import Post, RemoteTeam
from slores_ooc.pipeline.station import Station
from slores_ooc.pipeline.study import Study
from slores_ooc.problem.softmax import null_loss_of
from slores_ooc.scan.capacity import Capacity, capacity_here
from slores_ooc.scan.cluster import Cluster
from slores_ooc.scan.resources import Resources
from slores_ooc.scan.scanner import Scanner
from slores_ooc.scan.seats import Seats


def spread(n_objectives: int, threads: list[int]) -> list[range]:
    """A run of objectives for each of the first workers, so that the last to finish does so as early as it can."""
    counts = np.zeros(min(len(threads), n_objectives), int)
    for _ in range(n_objectives):
        counts[np.lexsort((counts, counts // threads[: len(counts)]))[0]] += 1
    return [range(stop - count, stop) for count, stop in zip(counts.tolist(), counts.cumsum().tolist(), strict=True)]


class Crew:
    def __init__(self, scanner: Scanner, study: Study, ledger: Ledger, own_plan: Plan, tol: float) -> None:
        assert isinstance(scanner.executor, Cluster)
        self._scanner = scanner
        self._cluster = scanner.executor
        self._study = study
        self._ledger = ledger
        self._own_plan = own_plan
        self._tol = tol
        #: Measured before a worker holds anything of this fit. A worker that is too small to begin has no plan.
        self._capacities: dict[str, Capacity] = {}
        self._plans: dict[str, Plan] = {}
        self.replan()
        n_entries = int(ledger.entries.sum(dtype=np.int64))
        station = partial(Station, study.data, study.objectives, study.objectives_per_set, tol, n_entries)
        self._seats = Seats(self._cluster, station)

    def close(self) -> None:
        self._seats.close()

    def replan(self) -> None:
        """For the workers that there are now."""
        while not set(addresses := self._cluster.checked_workers()) <= set(self._capacities):
            for address, capacity in self._cluster.everywhere(capacity_here).items():
                if self._capacities.setdefault(address, capacity) is capacity:
                    with suppress(BudgetError):
                        self._plans[address] = self._plan_for(capacity)
        self._largest = max(map(self._capacities.__getitem__, addresses), key=lambda capacity: capacity.budget.usable)
        able = sorted(set(addresses) & set(self._plans), key=lambda address: (-self._plans[address].threads, address))
        if not able:
            sizes = self._own_plan.sizes
            remedy = self.shortfall(self._own_plan.least_shelf_bytes)
            raise BudgetError(
                f"{sizes.n_problems} problem(s) on {sizes.n_samples:,} samples do not fit {remedy} is the least."
            )
        #: Those with most threads first.
        self._present = {address: self._plans[address] for address in able}
        #: That of the largest worker. It assumes all the problems, so that any share of them fits.
        self.plan = max(self._present.values(), key=lambda plan: plan.shelf_bytes)

    def _plan_for(self, capacity: Capacity) -> Plan:
        """Probes and dual points pass through this process, so its allowance for them holds too."""
        own = self._own_plan
        resources = Resources.of(capacity.budget, most_threads=capacity.threads)
        plan = make_plan(own.sizes, resources)
        allowance = plan.allowance._replace(rank=min(plan.allowance.rank, own.allowance.rank))
        return replace(plan, allowance=allowance, scratch_bytes=min(plan.scratch_bytes, own.scratch_bytes))

    def shortfall(self, shelf_bytes: float) -> str:
        """What a working set of this size does not fit, and the remedy."""
        has = format_size(max(self._largest.budget.usable, 0))
        enough = self._largest.setting_for(self._own_plan.usable_for(shelf_bytes))
        return f"any worker, of which the largest has {has} for data; {enough}"

    def team(self, columns: np.ndarray, spare_bytes: float) -> RemoteTeam:
        """Have these columns, which fit `plan`, gathered by the workers that can hold them."""
        study = self._study
        entries = self._ledger.entries[columns]
        about = columns, entries, study.factors_of(columns), study.groups_of(columns)
        cost = entries.sum(dtype=float) * self.plan.sizes.entry_bytes + len(columns) * self.plan.column_bytes
        fitting = {
            address: plan
            for address, plan in self._present.items()
            if plan is self.plan or cost <= plan.shelf_bytes * plan.column_share
        }
        busy = self._cluster.busy_workers()
        plans = {address: plan for address, plan in fitting.items() if address not in busy} or fitting
        runs = spread(len(study.objectives), [plan.threads for plan in plans.values()])
        posts = [
            Post(
                self._seats.on(address, plans[address].threads),
                range(run.start * study.n_joint, run.stop * study.n_joint),
            )
            for address, run in zip(plans, runs, strict=False)
        ]
        with self._scanner.timing("gather"):
            orders = (methodcaller("open", run, *about, plan) for run, plan in zip(runs, plans.values(), strict=False))
            gathered = self._seats.ask([(post.seat, order) for post, order in zip(posts, orders, strict=True)])
        self._scanner.bytes["gather"] += sum(one.bytes_read for one in gathered)
        spare_bytes = min(spare_bytes, *(plans[post.seat.address].shelf_bytes - cost for post in posts))
        dockets = [Docket(self._tol, null_loss_of(problems)) for problems in study.objectives]
        return RemoteTeam(self._seats, posts, columns, dockets, gathered[0].pass_work, spare_bytes)
