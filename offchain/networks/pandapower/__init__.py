"""Reading pandapower's JSON, through the optional extra."""

from offchain.networks.draft import Draft, NetworkFile
from offchain.networks.pandapower.checks import check_document
from offchain.networks.pandapower.document import read_document
from offchain.networks.pandapower.model import build_model
from offchain.networks.pandapower.wiring import Wiring

_SWITCH_RX_RATIO = 2.0  # pandapower's default


def read_pandapower(text: str, file: str, load_scale: float = 1.0) -> NetworkFile:
    document = read_document(text, file)
    draft = Draft(file)
    check_document(document, draft)
    model = build_model(document, file, load_scale)
    ratio = document.options.get("switch_rx_ratio")
    Wiring(model, draft, ratio if isinstance(ratio, int | float) else _SWITCH_RX_RATIO).add_all()
    return draft.finish("Put an ext_grid in service.")
