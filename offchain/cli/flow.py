"""`peerwatt flow`: the AC power flow of a network with its own loads."""

from typing import Annotated

import typer

from offchain.cli import console
from offchain.cli.options import JsonFlag


def flow(
    network: Annotated[
        str,
        typer.Argument(
            metavar="NETWORK",
            help="A MATPOWER .m, pandapower .json or OpenDSS .dss file, or a case.",
        ),
    ],
    as_json: JsonFlag = False,
) -> None:
    """Solve the AC power flow of a network with its own loads and no trades."""
    from offchain.cases import read_network
    from offchain.grid.own_flow import flow_json, own_flow
    from offchain.grid.phases import named
    from offchain.tables.findings import listed

    read = read_network(network, console.warn)
    solved, broken = own_flow(read)
    if broken:
        console.warn([f"the network breaks its own limits: {listed(broken, most=3)}"])
    if as_json:
        console.print_json(flow_json(solved))
        return
    voltages = solved.voltages_pu
    rows = ((bus, f"{pu:.6f}", f"{solved.angles_deg[bus]:z.3f}") for bus, pu in voltages.items())
    console.print_table(
        ("Bus.node" if read.conductors else "Bus", "Voltage p.u.", "Angle deg"), rows
    )
    supply = solved.substation_kva
    print(f"\nLoad {solved.load_kw:z,.3f} kW, loss {solved.loss_kw:z,.3f} kW")
    print(f"Supply {supply.real:z,.3f} kW and {supply.imag:z,.3f} kvar")
    served = {f"bus {bus}": pu for bus, pu in voltages.items()}
    if outlets := read.conductors and read.conductors.outlets:
        served = {
            f"bus {outlet.bus} {named(label)}": solved.outlets_pu[outlet.bus][label]
            for outlet in outlets
            for label in map(outlet.label, outlet.usual)
        }
    for word, pick in (("Lowest", min), ("Highest", max)) if served else ():
        place = pick(served, key=served.__getitem__)
        print(f"{word} voltage {served[place]:.6f} p.u. at {console.plain(place)}")
    heaviest = max(solved.branches, key=lambda each: each.loading or 0, default=None)
    if heaviest and heaviest.loading:
        name = console.plain(f"{heaviest.branch.kind} {heaviest.branch.name}")
        print(f"Highest loading {heaviest.loading:.1%} on {name}")
