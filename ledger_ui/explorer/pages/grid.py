"""The grid in one window. Only this module reads the utility's network."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

from ledger_ui.charts import Chart, Colour, Kind, Point, Series
from ledger_ui.explorer.feeder_shapes import Attached, diagram, served_pu
from ledger_ui.explorer.site import Page, Problem, Site
from ledger_ui.values import Data, kw, moment
from offchain.errors import PeerwattError
from offchain.grid.flow import Flow, NoPowerFlow
from offchain.grid.network import Bus, Network
from offchain.grid.phases import named
from offchain.ledger.grid_store import Report, SecretGrid
from offchain.ledger.record import WindowRecord
from offchain.market.approval import approve_all, assess, flow_of, limit_names
from offchain.market.payments import scheduled_injections_w
from offchain.market.types import Approval, Clearing, Grid

_COLOURS: dict[str, Colour] = {"cleared": "grey", "approved": "teal"}
_NEAR_PU = 0.04
_MOST_BARS = 40


def limits(site: Site, record: WindowRecord) -> Data | None:
    """What the approver reported. Without the network its limits have a count and no names."""
    report = Report.decode(record.report)
    if report is None:
        return None
    try:
        secret = _secret(site, record)
    except PeerwattError:
        secret = None  # The grid's own page says what is wrong with the file.
    names = None
    if secret:
        every = limit_names(secret.grid) if report.limit_ids else ()
        names = [name for name in every if secret.limit_id(name) in report.limit_ids]
    return {
        "status": report.status,
        "count": len(report.limit_ids),
        "binding": names,
        "capacitors_on": report.capacitor_bits.bit_count(),
    }


def grid(site: Site, number: str) -> Page:
    record = site.record(number)
    secret, back = _secret(site, record), f"/windows/{record.number}"
    if secret is None:
        raise Problem(
            404,
            "The network is not at hand",
            "The network is the utility's secret: the chain holds only a salted hash of it. "
            "Whoever has the utility's files can pass their folder to peerwatt serve --networks.",
            back,
        )
    if (network := secret.grid.network) is None:
        message = "This market has no network, so its trades were not checked against one."
        raise Problem(404, "Nothing to draw", message, back)
    record.names = {address: site.name(address) for address in record.bids}
    clearing, approval = record.clearing(), record.approval()
    if clearing is None or approval is None:
        message = f"Window {record.number} has no approved trades."
        raise Problem(404, "Nothing to draw", message, back)
    if strangers := {p.trader for p in clearing.positions} - secret.grid.connections.keys():
        message = f"The window's network does not say where {min(strangers)} is connected."
        raise Problem(404, "Nothing to draw", message, back)

    states = {
        "approved": secret.with_capacitors(approval, Report.decode(record.report)),
        "cleared": approve_all(clearing),
    }
    solved, figures = _solve(clearing, secret.grid, network, states)
    data = {
        "window": record.number,
        "start": moment(record.terms.start),
        "phases": network.phases,
        "limits": limits(site, record),
        "changed": states["approved"] != states["cleared"],
        "capacitors_on": states["approved"].capacitors_on,
        **{state: figures.get(state) for state in states},
    }
    if not data["changed"]:
        solved.pop("cleared", None)
    diagrams = {
        state: diagram(network, flow, [*_attached(record, secret.grid, network, states[state])])
        for state, flow in solved.items()
    }
    return Page("grid.html", data, {"diagrams": diagrams, "charts": _charts(network, solved)})


def _secret(site: Site, record: WindowRecord) -> SecretGrid | None:
    return site.networks.get(record.network_hash) if site.networks else None


def _solve(
    clearing: Clearing, grid: Grid, network: Network, states: Mapping[str, Approval]
) -> tuple[dict[str, Flow], dict[str, Data]]:
    """Each state's power flow and its figures, leaving out one that the network cannot carry."""
    flows, figures = {}, {}
    for state, approval in states.items():
        with suppress(NoPowerFlow):
            flows[state] = flow = flow_of(clearing, grid, approval)
            figures[state] = _flow_data(network, flow, assess(clearing, grid, approval).violated)
    return flows, figures


def _flow_data(network: Network, flow: Flow, broken: Sequence[str]) -> Data:
    served = [pu for phases in served_pu(network, flow).values() for pu in phases.values()]
    return {
        "broken": broken,
        "lowest_pu": round(min(served), 6),
        "highest_pu": round(max(served), 6),
        "loss_kw": round(flow.loss_kw, 3),
        "substation_kw": round(flow.substation_kva.real, 3),
        "voltages_pu": {bus: round(value, 6) for bus, value in flow.voltages_pu.items()},
        "branches": [
            {
                "branch": each.branch.name,
                "kw": round(each.from_kva.real, 3),
                "loading": None if each.loading is None else round(each.loading, 6),
                "amperes": {label: round(value, 3) for label, value in each.amperes.items()},
            }
            for each in flow.branches
        ],
    }


def _attached(
    record: WindowRecord, grid: Grid, network: Network, approval: Approval
) -> Iterator[Attached]:
    clearing = record.clearing()
    assert clearing is not None
    addresses = {name: address for address, name in record.names.items()}
    scheduled_w = scheduled_injections_w(clearing, approval)
    for position in clearing.positions:
        name, power_w = position.trader, abs(scheduled_w[position.trader])
        style, note = str(position.side), f"{name} {position.side}s {kw(power_w)} kW"
        if power_w < position.cleared_w:
            style, note = f"{style} cut", f"{note} of {kw(position.cleared_w)} cleared"
        elif not power_w:
            style = f"{style} idle"
        bus, phases = grid.connections[name].bus, grid.connections[name].phases
        note += f", on {named(phases)}" if phases else ""
        yield Attached(bus, name, style, note, f"/accounts/{addresses[name]}", phases)
    for bank in network.capacitors:
        on = bank.name in approval.capacitors_on
        note = f"Capacitor bank {bank.name}, {bank.kvar:g} kvar: {'on' if on else 'off'}"
        yield Attached(bank.bus, bank.name, "bank" if on else "bank idle", note)


def _charts(network: Network, flows: Mapping[str, Flow]) -> list[Chart]:
    states = list(reversed(list(flows)))
    served = {state: served_pu(network, flows[state]) for state in states}
    labels = {label for buses in served.values() for phases in buses.values() for label in phases}
    charts = [
        _profile(network, served, label) for label in sorted(labels, key=lambda x: (len(x), x))
    ]
    loadings = []
    for state in states:
        shares = [(each.branch.name, each.loading) for each in flows[state].branches]
        points = [Point(line, round(100 * share, 2)) for line, share in shares if share is not None]
        kind: Kind = "bar" if len(points) <= _MOST_BARS else "scatter"
        loadings.append(Series(f"As {state}", points, kind, _COLOURS[state]))
    if loadings and loadings[0].points:
        if len(rated := loadings[0].points) > 1:
            loadings.append(_limit("Rating", [Point(point.x, 100) for point in rated]))
        title = "Line loading" + (", on the most loaded phase" if network.phases == 3 else "")
        charts.append(Chart(title, "Line", "% of rating", loadings))
    return charts


def _profile(
    network: Network, served: Mapping[str, Mapping[str, Mapping[str, float]]], label: str
) -> Chart:
    """The voltages on one phase, in each state."""
    series = []
    voltages: list[float] = []
    for state, buses in served.items():
        found = {bus: phases[label] for bus, phases in buses.items() if label in phases}
        points = [Point(bus, round(pu, 5)) for bus, pu in found.items()]
        series.append(Series(f"As {state}", points, "scatter", _COLOURS[state]))
        voltages += found.values()
    limits = _near_limits([bus for bus in network.buses if bus.name in found], voltages)
    title = f"Voltage profile of {named(label)}" if label else "Voltage profile"
    return Chart(title, "Bus", "p.u.", [*series, *limits])


def _near_limits(buses: Sequence[Bus], voltages: Sequence[float]) -> Iterator[Series]:
    """A limit that no voltage comes near would only flatten the profile."""
    sides = (
        ("Upper limit", 1, {bus.name: bus.v_max_pu for bus in buses}),
        ("Lower limit", -1, {bus.name: bus.v_min_pu for bus in buses}),
    )
    for name, sign, levels in sides:
        reach = max(sign * value for value in voltages) + _NEAR_PU
        if near := [Point(bus, level) for bus, level in levels.items() if sign * level <= reach]:
            yield _limit(name, near)


def _limit(name: str, points: list[Point]) -> Series:
    return Series(name, points, "line", "red", dashed=True)
