"""Which of pandapower's elements we model, and refusing the rest by name."""

from collections.abc import Iterator, Mapping

from offchain.networks.draft import Draft
from offchain.networks.pandapower.document import Cell, Document, Table
from offchain.tables.findings import quoted
from offchain.tables.sizes import MAX_BRANCHES, MAX_BUSES

LOADS = ("load", "motor", "asymmetric_load")
PLANTS = ("sgen", "asymmetric_sgen", "storage")
_AT_ONE_BUS = (*LOADS, *PLANTS, "shunt", "ward", "xward")
# Each table of elements, with its columns that name a bus.
ELEMENTS: dict[str, tuple[str, ...]] = {
    "bus": (),
    **dict.fromkeys((*_AT_ONE_BUS, "ext_grid", "gen", "switch"), ("bus",)),
    "line": ("from_bus", "to_bus"),
    "impedance": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}
SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
# pandapower allocates arrays as long as the highest index.
MAX_INDEX = 10_000_000

_FLAGS = ("in_service", "closed")
_NO_PART_IN_A_FLOW = ("protection",)
# The options of pandapower's power flow that change its answer, with the values that we follow.
_OPTIONS: dict[str, tuple[Cell, ...]] = {
    "calculate_voltage_angles": (True, False),
    "voltage_depend_loads": (True, False),
    "trafo_model": ("t", "pi"),
    "trafo3w_losses": ("hv", "mv", "lv"),
    **dict.fromkeys(("enforce_q_lims", "enforce_p_lims", "distributed_slack", "tdpf"), (False,)),
    **dict.fromkeys(("consider_line_temperature", "neglect_open_switch_branches"), (False,)),
}
_FREEZE = "Run pandapower.runpp with run_control=True, then take it out of service."

Row = Mapping[str, Cell]


def label(table: str, index: object, name: object) -> str:
    return f"{table} {index}" + (f" ({quoted(name)})" if isinstance(name, str) and name else "")


def _rows(name: str, table: Table) -> Iterator[tuple[str, Row]]:
    for index, cells in zip(table.index, table.rows, strict=True):
        row = dict(zip(table.columns, cells, strict=True))
        yield label(name, index if isinstance(index, int) else quoted(index), row.get("name")), row


def _why_not_modelled(table: str, row: Row) -> str:
    if row.get("tap_dependent_impedance"):
        return "its impedance follows a spline, not a trafo_characteristic_table"
    if table == "impedance" and any(row.get(f"{p}ft_pu") != row.get(f"{p}tf_pu") for p in "rx"):
        return "its impedance depends on the direction"
    return ""


def _check_element(
    draft: Draft, table: str, element: str, row: Row, indices: Mapping[str, set[Cell]]
) -> None:
    references = dict.fromkeys(ELEMENTS[table], "bus")
    if table == "switch":
        references["element"] = SWITCHED.get(str(row.get("et")), "element of its type")
    for column, target in references.items():
        if row.get(column) not in indices.get(target, ()):
            draft.refuse(f"{element} has {column} {quoted(row.get(column))}, which is no {target}")
    for column in _FLAGS:
        if row.get(column, True) not in (True, False):
            draft.refuse(f"{element} has {column} {quoted(row[column])}", "Give true or false.")
    if row.get("in_service", True) and (why := _why_not_modelled(table, row)):
        draft.refuse_element(element, why)


def _check_size(draft: Draft, name: str, table: Table) -> None:
    draft.limit_count(
        f"rows of {name}", len(table.rows), MAX_BUSES if name == "bus" else MAX_BRANCHES
    )
    whole = {index for index in table.index if type(index) is int and 0 <= index <= MAX_INDEX}
    if len(whole) < len(table.index):
        draft.refuse(
            f"the indices of {name} are not distinct whole numbers from 0 to {MAX_INDEX:,}",
            "Renumber them with pandapower.toolbox.create_continuous_elements_index.",
        )


def check_document(document: Document, draft: Draft) -> None:
    indices = {name: set(table.index) for name, table in document.tables.items()}
    for name, table in document.tables.items():
        if name in ELEMENTS:
            _check_size(draft, name, table)
            for element, row in _rows(name, table):
                _check_element(draft, name, element, row, indices)
        elif "in_service" in table.columns and name not in _NO_PART_IN_A_FLOW:
            # Going by this column also catches the elements of later versions.
            for element, row in _rows(name if name.isidentifier() else quoted(name), table):
                if row["in_service"] and name == "controller":
                    draft.refuse(f"{element} cannot be modelled", _FREEZE)
                elif row["in_service"]:
                    draft.refuse_element(element)
    for name in sorted(ELEMENTS.keys() & (document.settings.keys() - document.tables.keys())):
        draft.refuse(f"{name} is not saved as a table", "Save it again with pandapower.to_json.")
    for option, followed in _OPTIONS.items():
        if (value := document.options.get(option, followed[0])) not in followed:
            problem = f"the option {option} = {quoted(value)} cannot be modelled"
            draft.refuse(problem, "Remove it from user_pf_options.")
    draft.raise_faults()
