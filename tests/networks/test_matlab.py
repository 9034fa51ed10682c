import math
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from offchain.errors import InputError
from offchain.networks.matlab import run_script, tokens
from offchain.networks.matpower_columns import CONSTANTS

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=150)


def value_of(expression, before=""):
    return run_script(f"{before}\nmpc.x = {expression};", "a.m", CONSTANTS)["x"].tolist()


def refusal(text):
    with pytest.raises(InputError) as caught:
        run_script(text, "a.m", CONSTANTS)
    return str(caught.value)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("[50/4 -50/4]", [[12.5, -12.5]]),
        ("[5 - 2, 5-2, 5- 2]", [[3, 3, 3]]),
        ("[5 -2 +1]", [[5, -2, 1]]),
        ("[(5 -2) 1]", [[3, 1]]),
        ("[12/sqrt(9) pi (2)]", [[4, math.pi, 2]]),
        ("[2 * 3 4 / 2]", [[6, 2]]),
        ("[-2^2 2^-1 2^3^2 2*-3 - -1]", [[-4, 0.5, 64, -5]]),
        ("[1. .5 1.e1 1.5E-01 2d2 Inf -inf]", [[1, 0.5, 10, 0.15, 200, math.inf, -math.inf]]),
        ("[1 2\n3 4;\n\n5, 6,;]", [[1, 2], [3, 4], [5, 6]]),
        ("[1 2 ... it's continued\n 3]", [[1, 2, 3]]),
        ("[1 2 % 9 ]\n% 7 7\n3 4]", [[1, 2], [3, 4]]),
        ("[1\n%{\n2\n%{\n3\n%}\n4\n%}\n5]", [[1], [5]]),
        ("[[1 2]' [3; 4]]", [[1, 3], [2, 4]]),
        ("6./[2 3].^2", [[1.5, 6 / 9]]),
        ("[1:3 8:-2:5]", [[1, 2, 3, 8, 6]]),
        ("1/0", [[math.inf]]),
    ],
)
def test_expressions_mean_what_they_do_in_matlab(expression, expected):
    assert value_of(expression) == expected


def test_parts_of_a_matrix_are_read_and_replaced():
    before = "m = [1 2 3; 4 5 6]; m(:, [1, 3]) = m(:, [3 1]) * 10; m(end, 2:end) = 0;"
    assert value_of("m", before) == [[30, 2, 10], [60, 0, 0]]


def test_changing_a_matrix_leaves_its_copy_alone():
    assert value_of("[a b]", "a = [1 2]; b = a; a(1, 1) = 9;") == [[9, 2, 1, 2]]


def test_column_names_are_bound_by_position_in_matpowers_order():
    names = "[a, ~, c d e f g h i j status, flow, m n o p q, angle] = idx_brch;"
    assert value_of("[a c status flow angle]", names) == [[1, 3, 11, 14, 12]]
    assert value_of("[REF PD PC1 MU_PMAX COST]", "define_constants") == [[3, 3, 11, 22, 5]]


def test_text_may_hold_quotes_and_comment_signs():
    text = "mpc.bus_name = {\n'Mill''s 5% ]';\n\"b\" 'c'};"
    assert run_script(text, "a.m", CONSTANTS) == {"bus_name": ["Mill's 5% ]", "b", "c"]}


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("system('date');", "'system' is not supported"),
        ("x = eval('1');", "'eval' is neither"),
        ("!date", "a name was expected"),
        ("if 1, m = 2; end", "'if' is not supported"),
        ("for k = 1:3", "'for' is not supported"),
        ("mpc = scale_load(2, mpc);", "'scale_load' is neither"),
        ("[a, b] = size(m);", "'size' is not a supported function"),
        ("x = 1 2;", "the end of the statement was expected"),
        ("x = [2i];", "a space or a comma"),
        ("x = [1 2; 3];", "this row has 1 cells"),
        ("x = sqrt(-1);", "not a real number"),
        ("x = m * m;", "between matrices"),
        ("x = m + [1 2 3];", "do not agree"),
        ("m(3, 1) = 0;", "from 1 to 2"),
        ("m(1.5, 1) = 0;", "from 1 to 2"),
        ("m(1, :) = [];", "cannot fill"),
        ("x = m(2);", "a comma between"),
        ("x = 'a' + 1;", "only numbers"),
        ("m.x = 1;", "has no fields"),
        ("return; m = 1;", "the end of the file was expected"),
    ],
)
def test_anything_else_is_refused_by_line(statement, cause):
    message = refusal(f"%{{\r\n%}}\r\nm = [1 2; ...\r3 4];\n{statement}\n% the end\n")
    assert message.startswith("a.m, line 5: ")
    assert cause in message


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x = 1:1e15;", "computed numbers"),
        ("x = 1:1e-320:1e300;", "computed numbers"),
        ("x = 1:1e5; y = x + x';", "computed numbers"),
        ("x = (1:1e5) * 0 + 1; y = x(x, x);", "computed numbers"),
        ("x = 1;" + "x = [x x; x x];" * 40, "computed numbers"),
        ("x = " + "(" * 5000, "nested"),
        ("x = " + "[{" * 5000, "nested"),
    ],
    ids=range(7),
)
def test_a_small_file_cannot_ask_for_much_memory(text, cause):
    tracemalloc.start()
    try:
        assert cause in refusal(text)
        assert tracemalloc.get_traced_memory()[1] < 200e6
    finally:
        tracemalloc.stop()


def test_the_number_of_tokens_is_limited(monkeypatch):
    monkeypatch.setattr(tokens, "MAX_TOKENS", 100)
    assert "past the limit of 100" in refusal("x = 1" + "+1" * 60)


def _joined(parts):
    (left, a), (symbol, operation), (right, b), space = parts
    return f"({left}){space}{symbol}{space}({right})", operation(a, b)


OPERATIONS = [("+", float.__add__), ("-", float.__sub__), ("*", float.__mul__)]
EXPRESSIONS = st.recursive(
    st.floats(-1e6, 1e6).map(lambda number: (repr(number), number)),
    lambda inner: st.tuples(
        inner, st.sampled_from(OPERATIONS), inner, st.sampled_from(["", " ", "\t"])
    ).map(_joined),
    max_leaves=4,
)


@SEEDED
@given(
    st.lists(st.tuples(EXPRESSIONS, EXPRESSIONS), min_size=1, max_size=3),
    st.sampled_from([" ", "\t", ",", " , ", " ...\n "]),
    st.sampled_from([";", "\n", ";\r\n", " % it's a row\n"]),
)
def test_any_layout_of_a_matrix_gives_its_values(rows, between_cells, between_rows):
    text = between_rows.join(between_cells.join(cell for cell, _ in row) for row in rows)
    assert value_of(f"[{text}]") == [[number for _, number in row] for row in rows]
