"""What real exports do beyond the samples. All readings here are synthetic."""

from zoneinfo import ZoneInfo

import pytest
from openpyxl import Workbook

from offchain.errors import InputError
from tests.meters.exports import SAMPLES, begins, sample, stamps, wh

FLUVIUS = (
    "Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);EAN-code;Meter;Metertype;Register;"
    "Volume;Eenheid;Validatiestatus;Omschrijving"
)
ENEDIS = (
    "Identifiant PRM;Type de donnees;Grandeur physique;Grandeur metier;Unite",
    "00000000000002;Courbe de charge;Energie active;Consommation;W",
    "Horodate;Valeur",
)
CASES = {
    "esb_networks": (
        "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time",
        "10000000001,1,0.400,Active Import Interval (kW),01-06-2026 11:30",
        "10000000001,1,0.200,Active Import Interval (kW),01-06-2026 11:00",
    ),
    "smart_meter_texas": (
        "ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,"
        "ESTIMATED_ACTUAL,CONSUMPTION_SURPLUSGENERATION",
        "'1000000001,06/01/2026,06/02/2026 07:00:00, 04:30, 05:00,0.1,A,Consumption",
        "'1000000001,06/01/2026,06/02/2026 07:00:00, 05:00, 05:30,0.2,A,Consumption",
    ),
    "sdge": (
        "UOM,kWh",
        "Meter Number,Date,Start Time,Duration,Consumption,Generation,Net",
        '"001","6/1/2026","2:30 AM","30","0.1000","","0.1000"',
        '"001","6/1/2026","3:00 AM","30","0.2000","0.0000","0.2000"',
    ),
    "wiener_netze": (
        "Datum;Zeit von;Zeit bis;Testgasse - AT0010000000001 (1) - Verbrauch [kWh];;",
        "01.06.2026;11:30:00;12:00:00;0,1;;",
        "01.06.2026;12:00:00;12:30:00;0,2;;",
    ),
    "netz_noe": (
        "Messzeitpunkt;Verbrauch (kWh);Qualität;Restnetzbezug (kWh);Qualität EG;",
        "01.06.2026 12:00;0,100000;L1;0,05;L1;",
        "01.06.2026 12:30;0,200000;L1;0,05;L1;",
    ),
    "netz_ooe": (
        "Datum;kWh;kW;Status",
        "01.06.2026 11:30;0,100;0,200;VALID",
        "01.06.2026 12:00;0,200;0,400;VALID",
    ),
    "e_control": (
        "Ende Ablesezeitraum;Messintervall;Abrechnungsmaßeinheit;AT001 - Verbrauch [kWh];;",
        "2026-06-01T12:00+02:00;30;KWH;0,1;;",
        "2026-06-01T12:30+02:00;30;KWH;0,2;;",
    ),
    "fingrid": (
        "Mittauspisteen tunnus;Resoluutio;Yksikkötyyppi;Lukeman tyyppi;Alkuaika;Määrä;Laatu",
        "6430001;PT30M;kWh;BN01;2026-06-01T09:30:00Z;0,100000;OK",
        "6430001;PT30M;kWh;BN01;2026-06-01T10:00:00Z;0,200000;OK",
    ),
    "eloverblik": (
        "Målepunkt id;Fra dato;Til dato;Mængde;Måleenhed;Kvalitet;Type;",
        "5710001;2026-06-01 11.30;2026-06-01 12.00;0,100;KWH;Målt;Tidsserier;",
        "5710001;2026-06-01 12.00;2026-06-01 12.30;0,200;KWH;Målt;Tidsserier;",
    ),
    "enedis_sge": (
        "Identifiant PRM;Grandeur physique;Grandeur métier;Unité;Horodate;Valeur;Nature;Pas",
        "001;PA;CONS;W;2026-06-01 12:00:00;200;R;PT30M",
        "001;PA;CONS;W;2026-06-01 12:30:00;400;R;PT30M",
        "001;PRI;CONS;VAr;2026-06-01 12:30:00;999;R;PT30M",
    ),
    "enedis_workbook": (
        "Début;Fin;Valeur (en kW)",
        "01/06/2026 11:30:00;01/06/2026 12:00:00;0,2",
        "01/06/2026 12:00:00;01/06/2026 12:30:00;0,4",
    ),
    "p1_homewizard_one_rate": (
        "time,Import kWh,Export kWh,L1 max W",
        "2026-06-01 11:30,500.000,7.000,900",
        "2026-06-01 12:00,500.100,7.000,900",
        "2026-06-01 12:30,500.300,7.000,900",
    ),
}


@pytest.mark.parametrize("layout", CASES)
def test_a_supplier_is_read_in_its_own_zone(desk, layout):
    series = desk.one(*CASES[layout], name="consumption.csv")
    assert (series.layout, begins(series)) == (layout, ("2026-06-01T09:30:00Z", 30))
    assert (wh(series), wh(series, "export")) == ([100, 200], [0, 0])


def fluvius(register, volume, unit, status="Uitgelezen", hour=10):
    times = f"01-06-2026;{hour}:00:00;01-06-2026;{hour + 1}:00:00"
    return f'{times};="541";1;Digitale meter;{register};{volume};{unit};{status};'


def test_gas_is_refused_alone_and_left_out_of_a_pile(desk):
    gas = FLUVIUS, fluvius("Afname", "0,569", "m³"), fluvius("Afname", "6,428", "kWh")
    assert "no readings of active electric energy" in desk.refusal(*gas)
    found = desk.read(desk.folder / "home.csv", SAMPLES / "nem12.csv")
    assert [series.layout for series in found] == ["nem12"]
    assert "home.csv" in desk.warnings


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("gas_consumption.csv", sample("octopus_import.csv")),
        ("a.csv", sample("green_button_opower.csv").replace("Electric", "Natural gas")),
        ("a.xml", sample("green_button.xml").replace("<kind>0<", "<kind>1<")),
        ("a.xml", sample("green_button.xml").replace("<uom>72<", "<uom>73<")),
        ("a.csv", sample("enedis_import.csv").replace("Energie active", "Energie reactive")),
        ("a.csv", sample("nem12.csv").replace("kWh", "kVArh")),
    ],
    ids=range(6),
)
def test_other_energy_is_never_electricity(desk, name, text):
    assert "no readings of active electric energy" in desk.refusal(text, name=name)


def test_fluvius_marks_estimates_and_leaves_reactive_energy_out(desk):
    series = desk.one(
        FLUVIUS,
        fluvius("Afname Dag", "1,200", "kWh", "Geschat"),
        fluvius("Afname Inductief", "9,000", "kVArh"),
        fluvius("Afname Nacht", "", "kWh", "Geen verbruik", 11),
    )
    assert (wh(series), series.estimated.tolist()) == ([1200, 0], [True, False])
    assert "'Piek'" in desk.refusal(FLUVIUS, fluvius("Piek", "1,0", "kWh"))


def test_linz_takes_a_substitute_as_an_estimate(desk):
    series = desk.one(
        "Datum von;Datum bis;Energiemenge in kWh;Ersatzwert",
        "01.06.2026 00:00;01.06.2026 00:15;;0,010",
        "01.06.2026 00:15;01.06.2026 00:30;;",
        "01.06.2026 00:30;01.06.2026 00:45;0,020;",
        name="Bezug.csv",
    )
    assert (wh(series), series.estimated.tolist()) == ([10, None, 20], [True, False, False])


def test_enedis_power_is_times_its_own_interval(desk):
    times = stamps("2026-06-01T01:00", 14, 60) + stamps("2026-06-01T14:10", 18, 10)
    series = desk.one(*ENEDIS, *(f"{time};600" for time in times))
    assert (begins(series), wh(series)) == (("2026-06-01T00:00:00Z", 60), [600] * 17)


def test_a_lost_row_does_not_lengthen_its_neighbour(desk):
    times = stamps("2026-06-01T00:30", 9, 30)
    series = desk.one(*ENEDIS, *(f"{time};601" for time in times[:4] + times[5:]))
    assert wh(series) == [300.5] * 4 + [None] + [300.5] * 4


def test_daily_readings_are_refused(desk):
    rows = (f"{time};9000" for time in stamps("2026-06-01", 5, 1440))
    assert "1440 minutes" in desk.refusal(*ENEDIS, *rows)


@pytest.mark.parametrize(
    ("day", "hours", "first"),
    [
        ("25/10/2026", range(1, 26), "2026-10-24T22:00:00Z"),
        ("25/10/2026", [1, 2, *range(2, 25)], "2026-10-24T22:00:00Z"),
        ("29/03/2026", range(1, 24), "2026-03-28T23:00:00Z"),
        ("29/03/2026", [1, *range(3, 25)], "2026-03-28T23:00:00Z"),
    ],
)
def test_spanish_hours_may_be_counted_or_follow_the_clock(desk, day, hours, first):
    rows = (f"ES01;{day};{hour};0,{n:03};R" for n, hour in enumerate(hours, 1))
    series = desk.one("CUPS;Fecha;Hora;Consumo_kWh;Metodo_obtencion", *rows)
    assert (begins(series), wh(series)) == ((first, 60), list(range(1, len(hours) + 1)))


def test_an_italian_day_of_25_hours_may_take_two_rows(desk):
    header = sample("e_distribuzione_wide.csv").splitlines()[0]
    rows = ["0,001"] * 12 + ["0"] * 84, ["0"] * 8 + ["0,002"] * 88
    series = desk.one(
        header, *(f"25/10/2026;{';'.join(row)};" for row in rows), name="ExportData.csv"
    )
    assert wh(series) == [1] * 12 + [2] * 88
    assert not series.estimated.any()


def test_opower_usage_is_net(desk):
    lines = (
        "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES",
        "Electric usage,6/1/2026,11:00,11:59,0.25,kWh,$0.10,* This read was estimated",
        "Electric usage,6/1/2026,12:00,12:59,-1.50,kWh",
    )
    assert "--timezone" in desk.refusal(*lines)
    series = desk.one(*lines, timezone=ZoneInfo("America/Los_Angeles"))
    assert begins(series) == ("2026-06-01T18:00:00Z", 60)
    assert (wh(series), wh(series, "export")) == ([250, 0], [0, 1500])
    assert series.estimated.tolist() == [True, False]


def nem_day(value, count, quality="A", updated="20260602000000"):
    return f"300,20260601,{','.join([value] * count)},{quality},,,{updated},"


def test_nem12_adds_registers_of_any_unit_and_interval(desk):
    series = desk.one(
        *("200,N1,E1E2Q1,1,E1,,M,WH,5,", nem_day("9", 288), nem_day("10", 288, "A", "20260603")),
        *("200,N1,E1E2Q1,2,E2,,M,KWH,30,", nem_day("0.1", 48, "S14")),
        *("200,N1,E1E2Q1,3,Q1,,M,kvarh,30,", nem_day("7", 48)),
    )
    assert (begins(series), wh(series)) == (("2026-05-31T14:00:00Z", 30), [160] * 48)
    assert series.estimated.all()
    assert "do not fit" in desk.refusal("200,N1,E1,1,E1,,M,kWh,30,", nem_day("1", 96))


def test_green_button_heeds_its_power_of_ten_and_refuses_a_lost_link(desk):
    text = sample("green_button.xml")
    scaled = desk.one(text.replace("Multiplier>0<", "Multiplier>-3<"), name="a.xml")
    assert wh(scaled)[:2] == [0.1, 0.102]
    unlinked = text.replace('rel="related"', 'rel="alternate"')
    assert "links do not say" in desk.refusal(unlinked, name="a.xml")


def test_eda_reads_quality_columns_of_many_meters_and_no_sums(desk):
    book, count = Workbook(), 150
    use = "Gesamtverbrauch lt. Messung (bei Teilnahme gem. Erzeugung) [KWH]"
    names = [*(f"AT{n}" for n in range(count)), "TOTAL"]
    book.active.append(["MeteringPointId", *(cell for name in names for cell in (name, "MM"))])
    book.active.append(["MeterCode", *[use, None] * len(names)])
    book.active.append(["01.06.2026 12:00", *[0.125, "L1"] * len(names)])
    book.active.append(["01.06.2026 12:15", *[0.25, "L3"] * len(names)])
    book.save(desk.folder / "report.xlsx")
    found = desk.read(desk.folder / "report.xlsx")
    assert [series.meter for series in found] == names[:-1]
    assert (wh(found[-1]), found[-1].estimated.tolist()) == ([125, 250], [False, True])


def test_a_direction_comes_from_the_user_or_a_name_that_the_readings_bear_out(desk):
    drawn, fed = sample("octopus_import.csv"), sample("octopus_export.csv")
    assert "import or export" in desk.refusal(drawn, name="anna.csv")
    assert "unlike" in desk.refusal(drawn, name="export_2026.csv")
    assert "unlike" in desk.refusal(fed, name="consumption.csv")
    series = desk.one(fed, name="consumption.csv", directions={"consumption.csv": "export"})
    assert (sum(wh(series)), sum(wh(series, "export"))) == (0, 16_700)


def test_all_faulty_files_are_named_together(desk):
    with pytest.raises(InputError) as raised:
        desk.read(desk.write("a.csv", ""), desk.write("b.csv", "{}"), SAMPLES / "nem12.csv")
    assert [fault.file[-5:] for fault in raised.value.faults] == ["a.csv", "b.csv"]
