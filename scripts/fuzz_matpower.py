"""Feed damaged MATPOWER files to the reader and the power flow, looking for a crash or a hang.

python -m scripts.fuzz_matpower [--seconds 60] [--seed 0] [FILE.m ...]
"""

import random
import re
import warnings
from pathlib import Path

from offchain.errors import InputError
from offchain.grid.flow import NoPowerFlow, power_flow
from offchain.networks.matpower import read_matpower
from scripts import fuzzing

SAMPLE = """function mpc = synthetic
%{
A synthetic feeder that uses every kind of statement.
%}
mpc.version = '2';
mpc.baseMVA = 20/4;
mpc.bus = [ % kW
  1 3 0 0 0 0 1 1 0 33/sqrt(3) 1 1 1
  2 1 400 100 0 0.1 1 1 0 11 1 1.1 0.9;
  3 2 -60 20 0 0 1 1 0 11 1 Inf 0.9;
  9, 1, 2.5e2, 0, 0, 0, 1, 1, 0, 11, 1, 1.1, 0.9;
];
mpc.gen = [1 0 0 9/2 -9/2 1.02 100 1 9 0; 3 0.1 0 1 -1 1 100 1 1 0];
mpc.branch = [
  1 2 0.1 0.9 0 5 0 0 1.01 30 1 -360 360;
  2 3 0.5 0.4 1e-4 0 0 0 0 0 1 -360 360;
  3 9 0 0 0 0 0 0 0 0 1 -360 360;
];
mpc.bus_name = {'Yard'; 'Mill''s'; "Farm"; 'End'};
[PQ, PV, ~, NONE, BUS_I, ...
  BUS_TYPE, PD, QD] = idx_bus;
define_constants;
mpc.branch(:, [BR_R BR_X]) = mpc.branch(:, BR_R:BR_X) ./ (mpc.bus(end, BASE_KV)^2 / mpc.baseMVA);
mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD, QD]) * cos(acos(1e-3));
mpc.bus(2:3, VMIN) = [0.9 0.95]';
"""
_NUMBERS = ("0", "-1", "1", "2", "3", "4", "0.5", "1e-320", "1e-9", "1e9", "1e308", "Inf", "NaN")
_PIECES = (
    *"[](){}'\";,:=+-*/^.~%#\n\r\t \0\x1b\xa0\u0663\u2028",
    *("...", "\n%{\n", "\n%}\n", "[]", "{}", "end", "mpc", "mpc.bus", "mpc.dcline", "1:1e7"),
    *_NUMBERS,
)


def mutated(text: str, chance: random.Random) -> str:
    return fuzzing.garbled(re.findall(r"[\w.]+|.", text, re.DOTALL), chance, _PIECES, _NUMBERS)


def try_reading(text: str) -> str:
    """How it ended. Any other exception, and any warning from a library, is a finding."""
    with warnings.catch_warnings(action="error"):
        try:
            power_flow(read_matpower(text, "fuzz.m").network)
        except InputError:
            return "refused"
        except NoPowerFlow:
            return "unsolvable"
    return "solved"


def main() -> None:
    parser = fuzzing.parser(__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="more files to start from")
    options = parser.parse_args()
    samples = [SAMPLE, *(path.read_text(errors="replace") for path in options.files)]

    def attempt(chance: random.Random) -> str:
        text = mutated(chance.choice(samples), chance)
        try:
            return try_reading(text)
        except Exception as error:
            error.add_note(f"on the input {text!a}")
            raise

    fuzzing.fuzz(attempt, options)


if __name__ == "__main__":
    main()
