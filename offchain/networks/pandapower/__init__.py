"""Reading pandapower's JSON and its nets in memory."""

import sys
from typing import Any

from offchain.errors import Fault, InputError
from offchain.networks.draft import Draft, NetworkFile
from offchain.networks.pandapower.checks import check_document
from offchain.networks.pandapower.direct import direct_model
from offchain.networks.pandapower.document import read_document
from offchain.networks.pandapower.model import Scales, build_model, quiet
from offchain.networks.pandapower.units import add_units, add_varying_loads, warn_of_idle_taps
from offchain.networks.pandapower.wiring import Wiring
from offchain.tables.findings import cause

_SWITCH_RX_RATIO = 2.0  # pandapower's default


def read_pandapower(
    text: str, file: str, load_scale: float = 1.0, generation_scale: float = 1.0
) -> NetworkFile:
    document = read_document(text, file)
    draft = Draft(file)
    check_document(document, draft)
    scales = Scales(load_scale, generation_scale)
    model = direct_model(document, scales) or build_model(document, file, scales)
    ratio = document.options.get("switch_rx_ratio")
    Wiring(model, draft, ratio if isinstance(ratio, int | float) else _SWITCH_RX_RATIO).add_all()
    add_units(model, draft)
    if document.options.get("voltage_depend_loads", True):
        add_varying_loads(model, draft)
    warn_of_idle_taps(model, draft)
    return draft.finish("Put an ext_grid in service.")


def is_net(source: object) -> bool:
    module = sys.modules.get("pandapower")
    return module is not None and isinstance(source, module.pandapowerNet)


def net_as_json(net: Any, name: str) -> str:
    """What `to_json` would save of a net, without its results, profiles and standard types."""
    import pandapower

    kept = {
        key: value
        for key, value in net.items()
        if not key.startswith(("res_", "_"))
        and (key == "user_pf_options" or not isinstance(value, dict))
    }
    slim = pandapower.pandapowerNet({})
    slim.update(kept)
    try:
        with quiet():
            return str(pandapower.to_json(slim))
    except Exception as error:  # pandapower meets bad data with every kind of exception
        problem = f"pandapower cannot save this net ({type(error).__name__}: {cause(error)})"
        raise InputError(Fault(problem, "Check that pandapower.to_json can.", name)) from error
