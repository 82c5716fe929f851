"""How a fit divides its memory: a pure function of sizes, which the dry run prints and the tests check."""

from dataclasses import dataclass
from typing import NamedTuple

from slores_ooc.certify.certificate import Allowance
from slores_ooc.certify.probe import DIGITS_RANK, RANK
from slores_ooc.scan.resources import Resources
from slores_ooc.threads import cores

#: Per feature: the ledger's numbers, and the temporaries of choosing among them.
_LEDGER_BYTES = 20
_SELECTION_BYTES = 12
#: The vectors of one running solver: two iterates and the memory of its descent.
_SOLVER_VECTORS = 22
#: Per feature with groups: its group and its factor. Per group, the survey takes two numbers and one per objective.
_GROUPED_BYTES = 12
#: A scan holds at least this many sums for each objective and each group of several features.
_GROUP_SUMS = 3
#: Copies of the Hessian of the unpenalised coefficients, while it is inverted.
_HESSIAN_COPIES = 6
#: The working set must have room for at least this many full columns.
_LEAST_COLUMNS = 8
#: Of what the fixed parts leave, the working set gets at least this share.
_SHELF_SHARE = 0.4
#: A store up to this size is read once and solved in memory, if it fits.
_LOAD_LIMIT = 256 << 20
#: Under a small budget the Hessian borrows the buffers of the scans, up to this much: enough for 250 columns.
_USEFUL_HESSIAN = 2_000_000
#: An entry of a basis is held for the last scan and for the next, which has a copy beside the other problems' too.
#: In int8 it has one more, in the order of the kernel.
_BASIS_BYTES = 8
_DIGIT_BYTES = 4
#: A pending coefficient, with its column: in the solver, in the certificate, and as a guess for the next round.
PENDING_BYTES = 48
#: On average, a gathered column is pending at fewer λ than this. If not, the round ends early.
_PENDING_LAMBDAS = 10
#: A finished one, which is copied twice on its way to a file.
FINISHED_BYTES = 36


class Sizes(NamedTuple):
    n_samples: int
    n_features: int
    data_bytes: int
    #: Per stored entry, with its row index.
    entry_bytes: float
    n_lambdas: int
    n_problems: int = 1
    n_unpenalised: int = 0
    #: The problems on all rows; each fold has as many.
    n_models: int = 1
    #: The data is a store; or it is in memory in the solver's layout.
    stored: bool = False
    resident: bool = False
    packed: bool = False
    #: The problems that make one objective, and the groups of features if there are any.
    n_joint: int = 1
    n_groups: int = 0

    @property
    def n_objectives(self) -> int:
        return self.n_problems // self.n_joint


@dataclass(frozen=True)
class Plan:
    sizes: Sizes
    threads: int
    #: Vectors over the samples, and numbers for each feature.
    fixed_bytes: int
    #: What one task reads.
    range_bytes: float
    #: The next three are per running solver.
    scratch_bytes: int
    hessian_bytes: int
    allowance: Allowance
    #: Chunks in flight, and the allowances of all solvers.
    buffer_bytes: int
    #: The working set: each column costs its entries and `column_bytes` for the solvers' state. Coefficients share it.
    shelf_bytes: int
    column_bytes: int

    def usable_for(self, shelf_bytes: float) -> float:
        """Enough usable memory for a working set of this size, with the threads that more memory may bring."""
        return _fixed_bytes(self.sizes, max(self.threads, cores())) + shelf_bytes / _SHELF_SHARE

    @property
    def least_shelf_bytes(self) -> int:
        return _least_shelf_bytes(self.sizes, self.column_bytes)

    def capacity(self, n_entries: int) -> int:
        """How many of the data's entries the working set can hold."""
        return min(int(self.shelf_bytes / self.sizes.entry_bytes), n_entries)

    @property
    def column_share(self) -> float:
        """Of the working set. The rest is for pending coefficients, of which each problem has its own."""
        sizes = self.sizes
        coefficients = PENDING_BYTES * sizes.n_problems * _PENDING_LAMBDAS
        beside_tall_columns = coefficients / (coefficients + sizes.data_bytes / sizes.n_features)
        return 1 - min(0.07 + 0.04 * sizes.n_problems, 0.5, beside_tall_columns)

    @property
    def points_at_a_time(self) -> int:
        """For how many λ the dual points of all problems fit in float64, beside the chunks of a scan."""
        return max(1, self.scratch_bytes // (8 * self.sizes.n_samples * self.sizes.n_problems))

    @property
    def projected_bytes(self) -> int:
        """The most that the fit can hold: the data twice if that is less than a full working set."""
        sizes = self.sizes
        coefficients = 80 * sizes.n_problems * sizes.n_lambdas * min(sizes.n_features, 2 * sizes.n_samples)
        everything = 2 * sizes.data_bytes + sizes.n_features * self.column_bytes + coefficients
        return self.fixed_bytes + self.buffer_bytes + min(self.shelf_bytes, everything)

    def holds_everything(self) -> bool:
        """Whether to solve on all columns in memory, without any scan."""
        state = 2 * self.sizes.n_features * self.column_bytes  # and as much again for coefficients
        stored = self.sizes.stored
        if self.sizes.resident:
            return state <= self.shelf_bytes
        fits = state + (2 if stored else 1.5) * self.sizes.data_bytes <= self.shelf_bytes
        return fits and (not stored or self.sizes.data_bytes <= _LOAD_LIMIT)


def _solving_bytes(sizes: Sizes, threads: int) -> int:
    vectors = _SOLVER_VECTORS * sizes.n_joint + 3 * sizes.n_unpenalised
    hessians = _HESSIAN_COPIES * (sizes.n_joint * (1 + sizes.n_unpenalised)) ** 2 * (sizes.n_joint > 1)
    return min(threads, sizes.n_objectives) * 8 * (sizes.n_samples * vectors + hessians)


def _group_bytes(sizes: Sizes) -> int:
    if not sizes.n_groups:
        return 0
    surveying = sizes.n_groups * (2 + sizes.n_models // sizes.n_joint)
    scanning = min(sizes.n_groups, sizes.n_features - sizes.n_groups) * sizes.n_objectives * _GROUP_SUMS
    return _GROUPED_BYTES * sizes.n_features + 8 * max(surveying, scanning)


def _fixed_bytes(sizes: Sizes, threads: int) -> int:
    vectors = 4 + sizes.n_problems * 4 + sizes.n_objectives * sizes.n_unpenalised
    lasting = 8 * sizes.n_samples * vectors + _LEDGER_BYTES * sizes.n_features + _group_bytes(sizes)
    return lasting + max(_solving_bytes(sizes, threads), _SELECTION_BYTES * sizes.n_features)


def _least_shelf_bytes(sizes: Sizes, column_bytes: int) -> int:
    entries = min(sizes.data_bytes, int(_LEAST_COLUMNS * sizes.n_samples * sizes.entry_bytes))
    return entries + min(sizes.n_features, _LEAST_COLUMNS) * column_bytes


def make_plan(sizes: Sizes, resources: Resources) -> Plan:
    """Refuses a budget that is too small to start.

    Solving, building a probe, scanning and choosing columns take turns, so they share one transient allowance.
    """
    n_samples = sizes.n_samples
    n_features = sizes.n_features
    n_problems = sizes.n_problems
    solvers = min(resources.threads, sizes.n_objectives)
    vector = 8 * n_samples
    solving = _solving_bytes(sizes, resources.threads)
    fixed = _fixed_bytes(sizes, resources.threads)
    column_bytes = 160 + 100 * n_problems
    least = _least_shelf_bytes(sizes, column_bytes)
    purpose = f"fit {n_problems} problem(s) on {n_samples:,} x {n_features:,}"
    resources.budget.require(fixed + least / _SHELF_SHARE, purpose)

    spare = resources.budget.usable - fixed
    range_bytes = resources.range_bytes(0.2 * spare + solving / 2)
    scratch = int(
        min(0.08 * spare / solvers, 128 << 20, 32 * (n_features * sizes.n_joint) ** 2 + 64 * vector * sizes.n_joint)
    )
    passing = max(3 * resources.threads * min(range_bytes, sizes.data_bytes) - solving // 2, 0) + solvers * scratch
    per_rank = n_samples * n_problems * (_DIGIT_BYTES if sizes.packed else _BASIS_BYTES)
    rank = int(max(1, min(DIGITS_RANK if sizes.packed else RANK, (0.6 * spare - passing) // per_rank)))
    duals = int(max(0, min((0.6 * spare - passing - rank * per_rank) / 4 / n_problems, vector * sizes.n_lambdas)))
    buffers = int(min(passing + rank * per_rank + n_problems * duals, (1 - _SHELF_SHARE) * spare))
    allowance = Allowance(scratch + solving // solvers // 2, duals, rank)
    return Plan(
        sizes=sizes,
        threads=resources.threads,
        fixed_bytes=fixed,
        range_bytes=range_bytes,
        scratch_bytes=scratch,
        hessian_bytes=max(scratch, int(min(passing / solvers, _USEFUL_HESSIAN))),
        allowance=allowance,
        buffer_bytes=buffers,
        shelf_bytes=spare - buffers,
        column_bytes=column_bytes,
    )
