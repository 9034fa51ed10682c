from contracts.scheduled import Rule
from offchain.market.types import Step
from tests.pilot.making import make_pilot


def test_two_members_trade(tmp_path):
    rig = make_pilot(tmp_path)
    for name, selling, price in (("ann", False, 280_000), ("bo", True, 100_000)):
        rules = [Rule(0, selling, 0, [Step(2000, price)])]
        rig.market.act(rig.join(name), "set_order", rules, 2**36, 10**6)
    rig.trade_next()
    books = rig.pilot.books
    month = books.this_month()
    print(books.month("ann", month))
    rig.read("ann", month, 1)
    rig.read("bo", month, -1)
    print(
        books.month("ann", month),
        books.usual_load_w("ann"),
        books.prices("ann", 10**9),
        books.months(),
        books.readings_csv("ann", month)[:300],
    )
    assert books.month("ann", month).bought_ahead_wh == 500
