"""Planning: choose the paths, the field and the construction, build the family, and verify it.

It needs no privileges and no program but Python.
"""

import contextlib
from collections.abc import Mapping

from slnc import topologies
from slnc.algebra.field import MAX_ORDER, Array, Field
from slnc.controller.core.base_code import jaggi_sanders
from slnc.controller.core.choices import Choose, NoChoiceError, seeded
from slnc.controller.core.constructions import Construction1, Family
from slnc.controller.core.fields import as_field, is_galois_field, make_field, order_above
from slnc.controller.core.linear_code import LinearCode
from slnc.controller.core.plan import FAMILIES, Plan
from slnc.controller.core.primary_sets import LIMIT, Budget, TooManySetsError, primary_sets
from slnc.controller.core.universal import Universal
from slnc.controller.core.verification import survives_any_one_loss
from slnc.controller.errors import InputError
from slnc.controller.options import CodeOptions, TopologyOptions, as_keywords, checked, declared, takes
from slnc.controller.plans.plan_file import is_plan_file, load_plan
from slnc.controller.progress import Progress, silent
from slnc.topologies import Network
from slnc.topologies.errors import listing
from slnc.topologies.limits import MAX_CAPACITY
from slnc.topologies.quiet_paths import quietest
from slnc.topologies.readers import Topology

AUTO_BUDGET = Budget(sets=20_000, visits=2_000_000)
DEFAULT_ORDERS = (2**8, 2**16)
_SETS_OVER_ALL_ATTEMPTS, _MAX_ATTEMPTS = 3000, 200
_SMALL_EDGES, _MAX_CANDIDATES = 100, 6


@takes(TopologyOptions, CodeOptions)
def plan(topology: Topology, *, progress: Progress = silent, **options: object) -> Plan:
    """Compute and verify a family of secure codes, with a precoder for every mode with rate + level <= C.

    Args:
        topology: Anything that `slnc.topologies.load` takes, such as a path or a built-in's name.
        progress: Called with (what, done, total) as the work goes on.
        **options: Those listed below.

    Returns:
        The verified plan. The same topology and options always give the same one, unless `time_limit` is reached.

    Raises:
        TopologyError: The topology cannot be read, or lacks a source or sinks.
        InputError: An option is wrong, the network is too large for the construction, or the field is too small.

    >>> plan("paper")
    <Plan: C = 3, GF(2^8), construction 1>
    >>> plan("butterfly", field=5, construction=2)
    <Plan: C = 2, GF(5), construction 2>
    """
    code_options = _checked_code_options(options)
    network = topologies.load(topology, **as_keywords(checked(TopologyOptions, options)))
    return _build_plan(network, code_options, progress)


def as_plan(plan_or_topology: Plan | Topology, progress: Progress = silent) -> Plan:
    """A verified plan from a `Plan`, a plan file or a topology."""
    if isinstance(plan_or_topology, Plan):
        plan_or_topology.verify(progress)
        return plan_or_topology
    if is_plan_file(plan_or_topology):
        return load_plan(plan_or_topology, progress)
    return plan(plan_or_topology, progress=progress)


def wiretap_sets(topology: Topology, level: int, progress: Progress = silent) -> list[list[str]]:
    """The primary edge subsets of one size. Any other set of that size hears no more than one of these.

    Args:
        topology: Anything that `slnc.topologies.load` takes. The whole network counts, and not only a plan's edges.
        level: The number of edges in each set.
        progress: Called with (what, done, total) as the work goes on.

    Returns:
        Each set as a list of edge ids. There are none at level 0, or above the number of the source's edges.

    Raises:
        TopologyError: The topology cannot be read, or lacks a source or sinks.
        InputError: The level is negative, or there are too many sets to list.

    >>> wiretap_sets("paper", 1)
    [['e1'], ['e2'], ['e3'], ['e4'], ['e9']]
    """
    if level < 0:
        raise InputError(f"the level must be 0 or more, not {level}")
    network = topologies.load(topology)
    if not 0 < level <= len(network.outgoing[network.source]):
        return []
    try:
        sets = primary_sets(network, level, progress=progress)[level]
    except TooManySetsError as error:
        raise InputError(f"{error}, which is the limit; ask for a lower level") from None
    ids = [edge.id for edge in network.edges]
    return [[ids[edge] for edge in members] for members in sets.tolist()]


def _checked_code_options(given: Mapping[str, object]) -> CodeOptions:
    """`plan` has its own released wording for a bad value, and takes None only for the field."""
    own = declared(CodeOptions)
    values = {name: given.get(name, each.default) for name, each in own.items()}
    field, seed = values["field"], values["seed"]
    if type(seed) is not int or not (field is None or type(field) is int):
        raise InputError(f"the field and the seed are whole numbers, not {field!r} and {seed!r}")
    for name, each in own.items():
        if each.choices and str(values[name]) not in each.choices:
            raise InputError(f'unknown {name} "{values[name]}"; choose from {listing(each.choices)}')
    return checked(CodeOptions, given)


def _build_plan(network: Network, options: CodeOptions, progress: Progress) -> Plan:
    if network.capacity > MAX_CAPACITY:
        raise InputError(f"the capacity is {network.capacity}, past the limit of {MAX_CAPACITY}; remove edges")
    progress("choosing paths", 0, 1)
    part = quietest(network) if options.paths == "quiet" and network.kernels is None else network
    search = _Search(network, part, options.construction, options.seed, progress)
    for candidate in _orders(network, options.field):
        if plan := search.in_field(candidate):
            plan.verify(progress)
            return plan
    raise search.failure(candidate)


def _orders(network: Network, asked: int | None) -> tuple[int, ...]:
    if network.kernels is not None and None not in (asked, network.field) and asked != network.field:
        raise InputError(f"the given kernels are over GF({network.field}); drop --field, or remove [kernels]")
    order = network.field if asked is None else asked
    if order is not None:
        return (order,)
    return DEFAULT_ORDERS if network.kernels is None else DEFAULT_ORDERS[:1]


def _field_of_the_kernels(network: Network) -> Field | None:
    """galois arrays bring their polynomial with them."""
    kinds = (type(kernel) for kernel in (network.kernels or {}).values())
    return next(map(as_field, filter(is_galois_field, kinds)), None)


class _Search:
    """Above the bound on q the first attempt succeeds. Below it, small problems get many attempts."""

    def __init__(self, network: Network, part: Network, construction: str, seed: int, progress: Progress) -> None:
        self._part = part  # the edges that a computed code may use
        self._network, self._construction, self._seed, self._progress = network, construction, seed, progress
        self._sets: list[Array] = []
        self._listed_on: object = None

    def in_field(self, order: int) -> Plan | None:
        """A secure code may by chance lean on one edge; in a small problem, a few more are tried then."""
        choose, spent = seeded(self._seed), 0
        found: list[Plan] = []
        for _ in range(_MAX_ATTEMPTS):
            with contextlib.suppress(NoChoiceError):
                code = self._base_code(order, choose)
                kind, reason = self._family_for(code)
                family = kind.build(code, self._sets, choose, self._progress)
                found.append(Plan(self._network, code, family, self._seed, reason))
                if len(code.network.edges) > _SMALL_EDGES or survives_any_one_loss(code, family):
                    return found[-1]
            spent += sum(map(len, self._sets)) or len(self._network.edges)
            if spent > _SETS_OVER_ALL_ATTEMPTS or len(found) == _MAX_CANDIDATES:
                break
        return found[0] if found else None

    def failure(self, order: int) -> InputError:
        if self._listed_on is None and (enough := order_above(len(self._network.sinks))):
            self._family_for(self._base_code(enough, seeded(self._seed)))
        bound = max([len(self._network.sinks), *map(len, self._sets[1:])])
        ways = [] if self._construction == Universal.name else ["--construction universal"]
        if works := order_above(bound):
            ways.insert(0, f"--field {works}" + " without [kernels]" * (self._network.kernels is not None))
        return InputError(
            f"found no code over {make_field(order)}; success is certain only for q > max(|T|, |A_r|) = {bound}. "
            f"Use {' or '.join(ways) or f'fewer than {MAX_ORDER} sinks'}"
        )

    def _base_code(self, order: int, choose: Choose) -> LinearCode:
        network, field = self._network, _field_of_the_kernels(self._network) or make_field(order)
        if network.kernels is None:
            self._progress("base code", 0, 1)
            return jaggi_sanders(self._part, field, choose)
        code = LinearCode.from_kernels(network, field, network.kernels)
        if sinks := code.undecodable_sinks():
            raise InputError(
                f"with the given kernels, sink {listing(sinks)} cannot decode {code.dimension} symbols; "
                "change them, or remove [kernels] to have them computed"
            )
        return code

    def _family_for(self, code: LinearCode) -> tuple[type[Family], str]:
        if self._construction == Universal.name:
            return Universal, "as asked"
        automatic = self._construction == "auto"
        if self._listed_on != code.network.edges:
            self._sets, self._listed_on = [], code.network.edges
            try:
                budget = AUTO_BUDGET if automatic else LIMIT
                self._sets = primary_sets(code.network, code.dimension - 1, budget, self._progress)
            except TooManySetsError as error:
                if automatic:
                    return Universal, f"{error}, the budget for the paper's constructions"
                raise InputError(
                    f"{error}, the limit for construction {self._construction}; use --construction universal"
                ) from None
        if not automatic:
            return FAMILIES[self._construction], "as asked"
        count = sum(map(len, self._sets[1:]))
        return Construction1, f"its {count:,} wiretap sets are within the budget of {AUTO_BUDGET.sets:,}"
