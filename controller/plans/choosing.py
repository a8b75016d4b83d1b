"""Planning: choose the paths, the field and the construction, build the family, and verify it.

It needs no privileges and no program but Python.
"""

import contextlib
import itertools
import math
import warnings
from collections.abc import Mapping

from slnc import topologies
from slnc.algebra.field import MAX_ORDER, Field
from slnc.controller.core.base_code import jaggi_sanders
from slnc.controller.core.choices import Choose, NoChoiceError, seeded, smallest
from slnc.controller.core.constructions import Construction1, Construction2, Family, Levels
from slnc.controller.core.fields import as_field, is_galois_field, make_field, order_above, whole_number
from slnc.controller.core.linear_code import LinearCode, unchecked_code
from slnc.controller.core.observations import rank_heard
from slnc.controller.core.plan import FAMILIES, Plan
from slnc.controller.core.primary_sets import LIMIT, Budget, TooManySetsError, primary_sets
from slnc.controller.core.schemes import copying_code, levels_for_any_kernels, mds_columns, random_code
from slnc.controller.core.unions import demand_of, subsets_by_size
from slnc.controller.core.universal import Strong, Universal
from slnc.controller.core.verification import survives_any_one_loss
from slnc.controller.errors import InputError
from slnc.controller.options import CodeOptions, TopologyOptions, checked, declared, takes
from slnc.controller.plans.plan_file import is_plan_file, load_plan
from slnc.controller.plans.routing import Routing, favoured_level, route
from slnc.controller.progress import Progress, silent
from slnc.topologies import Network
from slnc.topologies.errors import listing
from slnc.topologies.limits import MAX_CAPACITY
from slnc.topologies.readers import Topology
from slnc.topologies.wiretap import Wiretap, sink_cut_off

AUTO_BUDGET = Budget(sets=20_000, visits=2_000_000)
DEFAULT_ORDERS = (2**8, 2**16)
_SETS_OVER_ALL_ATTEMPTS, _MAX_ATTEMPTS = 3000, 200
_SMALL_EDGES, _MAX_CANDIDATES = 100, 6


@takes(TopologyOptions, CodeOptions)
def plan(topology: Topology, *, progress: Progress = silent, **options: object) -> Plan:
    """Compute and verify a family of secure codes, with a precoder for every mode whose rate and keys fit in C.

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
    progress("choosing paths", 0, 1)
    return _build_plan(route(topology, checked(TopologyOptions, options), code_options), code_options, progress)


def as_plan(plan_or_topology: Plan | Topology, progress: Progress = silent) -> Plan:
    """A verified plan from a `Plan`, a plan file or a topology."""
    if isinstance(plan_or_topology, Plan):
        plan_or_topology.verify(progress)
        return plan_or_topology
    if is_plan_file(plan_or_topology):
        return load_plan(plan_or_topology, progress)
    return plan(plan_or_topology, progress=progress)


def wiretap_sets(
    topology: Topology, level: int, progress: Progress = silent, *, wiretap: Wiretap | None = None
) -> list[list[str]]:
    """The primary edge subsets of one size. Any other set of that size hears no more than one of these.

    Where the topology has named wiretap sets, these are instead all the ways to pick that many of them.

    Args:
        topology: Anything that `slnc.topologies.load` takes. The whole network counts, and not only a plan's edges.
        level: The number of edges in each set.
        progress: Called with (what, done, total) as the work goes on.
        wiretap: As for `slnc.topologies.load`.

    Returns:
        Each as a list of edge ids or of sets' names. There are none at level 0, or above the number of
        the source's edges or of the sets.

    Raises:
        TopologyError: The topology cannot be read, or lacks a source or sinks.
        InputError: The level is negative, or there are too many sets to list.

    >>> wiretap_sets("paper", 1)
    [['e1'], ['e2'], ['e3'], ['e4'], ['e9']]
    """
    level = whole_number(level, "the level")
    if level < 0:
        raise InputError(f"the level must be 0 or more, not {level}")
    network = topologies.load(topology, wiretap=wiretap)
    if network.wiretap is not None:
        if math.comb(len(network.wiretap), level) > LIMIT.sets:
            raise InputError(f"there are more than {LIMIT.sets:,} unions of {level} sets; ask for a lower level")
        return [list(names) for names in itertools.combinations(network.wiretap, level) if names]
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


def _build_plan(routing: Routing, options: CodeOptions, progress: Progress) -> Plan:
    network, capacity = routing.topology, routing.part.capacity
    if options.construction == Strong.name and capacity > (most := MAX_CAPACITY // Strong.stripes_a_symbol):
        raise InputError(f"the strong construction is limited to C = {most}, and this network has {capacity}")
    if options.unit not in (None, "auto") and capacity == MAX_CAPACITY:
        warnings.warn(
            f"a plan has at most {MAX_CAPACITY} symbols in a generation, so lanes of {routing.unit:g} Mbit/s may leave "
            "bandwidth unused; give a larger unit, or auto",
            stacklevel=4,
        )
    search = _Search(routing, options, progress)
    for candidate in _orders(network, options.field):
        if plan := search.in_field(candidate):
            plan.verify(progress)
            if network.wiretap is not None and search.max_level > 0 and plan.region.top_level == 0:
                _explain_the_lack_of_secrecy(plan)
            elif plan.for_level is not None and plan.region.top_level < plan.for_level and network.capacity > 1:
                reached = plan.region.top_level
                warnings.warn(f"no lanes were found for level {plan.for_level}; the highest is {reached}", stacklevel=4)
            return plan
    raise search.failure(candidate)


def _explain_the_lack_of_secrecy(plan: Plan) -> None:
    """Some set hears all C symbols. Where no code could help that, the user's question has no answer."""
    code, whole = plan.code, plan.topology
    sets = code.network.tappable.items()
    hearing_all = [name for name, edges in sets if rank_heard(code, plan.family, edges) == plan.capacity]
    for name in hearing_all:
        if sink := sink_cut_off(whole, (whole.wiretap or {})[name]):
            raise InputError(
                f'wiretap set "{name}" alone cuts sink "{sink}" off from the source, so no code can keep a secret from '
                "it; add a path around it, remove the set, or plan for no secrecy with --max-level 0"
            )
    warnings.warn(
        f"wiretap set {listing(hearing_all)} hears all {plan.capacity} symbols of a generation, so no level above 0 "
        "can carry data; add a path around it, or remove the set",
        stacklevel=5,
    )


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


def _with_lanes_renumbered(code: LinearCode) -> LinearCode:
    """The code may have left some out."""
    network = code.network
    if network.links is network:
        return code
    lanes = {link_id: len(edges) for link_id, edges in network.lanes.items()}
    return unchecked_code(network.split(lanes), code.field, code.kernels)


class _Search:
    """Above the bound on q the first attempt succeeds. Below it, small problems get many attempts."""

    def __init__(self, routing: Routing, options: CodeOptions, progress: Progress) -> None:
        self._routing, self._network, self._scheme, self._seed = routing, routing.topology, options.scheme, options.seed
        is_random = options.scheme == "rlnc" and options.construction == "auto"
        self._construction = Universal.name if is_random else options.construction
        asked = 0 if options.scheme == "tree" else options.max_level
        self.max_level = MAX_CAPACITY if asked is None else asked
        self._for_level = None if routing.unit is None else favoured_level(options)
        self._progress = progress
        self._levels = Levels([])
        self._listed_on: object = None

    def in_field(self, order: int) -> Plan | None:
        """A secure code may by chance lean on one edge; in a small problem, a few more are tried then."""
        choose, spent = smallest if self._scheme == "tree" else seeded(self._seed), 0  # which leaves a tree uncoded
        found: list[Plan] = []
        for _ in range(_MAX_ATTEMPTS):
            with contextlib.suppress(NoChoiceError):
                code = self._base_code(order, choose)
                kind, reason = self._family_for(code)
                family = kind.build(code, self._levels, choose, self._progress)
                how = self._scheme, self._routing.unit, self._for_level
                found.append(Plan(self._network, code, family, self._seed, reason, *how))
                if len(code.network.edges) > _SMALL_EDGES or survives_any_one_loss(code, family):
                    return found[-1]
            if self._scheme == "rlnc":  # which has tried often enough
                break
            spent += sum(map(len, self._levels.sets)) or len(self._network.edges)
            if spent > _SETS_OVER_ALL_ATTEMPTS or len(found) == _MAX_CANDIDATES:
                break
        return found[0] if found else None

    def failure(self, order: int) -> InputError:
        if self._scheme == "rlnc" or (self._routing.symbols and self._listed_on is None):
            return InputError(f"{make_field(order)} is too small for --scheme {self._scheme} here; use --field 65536")
        if self._listed_on is None and (enough := order_above(len(self._network.sinks))):
            self._family_for(self._base_code(enough, seeded(self._seed)))
        bound = max([len(self._network.sinks), *map(len, self._levels.sets[1:])])
        ways = [] if self._is_universal else ["--construction universal"]
        if works := order_above(bound):
            ways.insert(0, f"--field {works}" + " without [kernels]" * (self._network.kernels is not None))
        return InputError(
            f"found no code over {make_field(order)}; success is certain only for q > max(|T|, |A_r|) = {bound}. "
            f"Use {' or '.join(ways) or f'fewer than {MAX_ORDER} sinks'}"
        )

    def _base_code(self, order: int, choose: Choose) -> LinearCode:
        network, field = self._network, _field_of_the_kernels(self._network) or make_field(order)
        part, symbols = self._routing.part, self._routing.symbols
        self._progress("base code", 0, 1)
        if symbols:
            fewest = min(len(part.incoming[sink]) for sink in part.sinks)
            return copying_code(part, symbols, mds_columns(field, fewest, max(symbols) + 1, choose), field)
        if self._scheme == "rlnc":
            return random_code(part, field, choose)
        if network.kernels is None:
            return _with_lanes_renumbered(jaggi_sanders(part, field, choose))
        code = LinearCode.from_kernels(network, field, network.kernels)
        if sinks := code.undecodable_sinks():
            raise InputError(
                f"with the given kernels, sink {listing(sinks)} cannot decode {code.dimension} symbols; "
                "change them, or remove [kernels] to have them computed"
            )
        return code

    @property
    def _is_universal(self) -> bool:
        return self._construction in (Universal.name, Strong.name)

    def _family_for(self, code: LinearCode) -> tuple[type[Family], str]:
        """Also finds the levels."""
        if self._scheme == "rlnc":
            self._levels = levels_for_any_kernels(code.network, self.max_level)
            return FAMILIES[self._construction], "random relays need a precoder that is secure under any kernels"
        automatic = self._construction == "auto"
        budget = AUTO_BUDGET if automatic or self._is_universal else LIMIT
        find_levels = self._list_unions if code.network.is_tapped_by_sets else self._list_sets
        try:
            remark = find_levels(code, budget)
        except TooManySetsError as error:
            if automatic:
                return Universal, f"{error}, the budget for the paper's constructions"
            raise InputError(
                f"{error}, the limit for construction {self._construction}; use --construction universal"
            ) from None
        if not automatic:
            return FAMILIES[self._construction], f"as asked{remark}"
        if self._scheme == "tree":
            return Construction1, "a tree sends the message as it is"
        count = sum(map(len, self._levels.sets[1:]))
        what = "unions of wiretap sets" if code.network.is_tapped_by_sets else "wiretap sets"
        return Construction1, f"its {count:,} {what} are within the budget of {AUTO_BUDGET.sets:,}{remark}"

    def _list_sets(self, code: LinearCode, budget: Budget) -> str:
        top_level = min(code.dimension - 1, self.max_level)
        if self._listed_on != code.network.edges:
            self._levels, self._listed_on = Levels(range(top_level + 1)), code.network.edges
            if not self._is_universal:
                self._levels = self._levels._replace(sets=primary_sets(code.network, top_level, budget, self._progress))
        return ""

    def _list_unions(self, code: LinearCode, budget: Budget) -> str:
        """Returns a remark for the plan's reason. The unions' ranks depend on the code, so each code needs its own."""
        self._progress("unions of wiretap sets", 0, 1)
        self._levels, too_many = demand_of(code, self.max_level, budget)
        self._listed_on = code.network.edges
        if too_many and not self._levels.sets and not self._is_universal:
            raise too_many
        if self._construction == Construction2.name:
            self._levels = self._levels._replace(sets=subsets_by_size(self._levels, budget))
        return f"; {too_many}, so the keys from that level on are an upper bound" if too_many else ""
