"""An OpenDSS script writes nothing, runs nothing and stays in its folder."""

import pytest
from dss import DSS

from offchain.errors import InputError
from offchain.grid.flow import power_flow
from offchain.networks import read_network_file
from offchain.networks.opendss.script import Script
from offchain.networks.opendss.words import Word, split
from tests.networks.opendss_reference import MODELS

STREET = (MODELS / "street.dss").read_text()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "model" / "Parts").mkdir(parents=True)
    (tmp_path / "outside.dss").write_text("New Load.outside bus1=end kv=0.4 kw=1")
    (tmp_path / "outside.csv").write_text("1\n2\n")
    monkeypatch.chdir(tmp_path)
    return tmp_path / "model"


@pytest.fixture(scope="module")
def engine():
    DSS.AllowChangeDir = False
    return DSS.NewContext()


@pytest.fixture
def run(folder, engine):
    """The script alone, without the limits of its own process, which would hide a write."""

    def run(more):
        (master := folder / "master.dss").write_text(f"Clear\n{STREET}{more}")
        engine.DataPath = str(folder)
        script = Script(engine, master)
        script.run(script.files.master)
        return script

    return run


@pytest.mark.parametrize(
    "line",
    [
        "Solve\nExport voltages out.csv",
        "Solve\nexpo voltages ../out.csv",
        "Solve\nsh voltages",
        "sa circuit dir=saved",
        "Dump Line.a",
        "var @verb=export\nSolve\n@verb voltages",
        "command=export voltages",
        "Set tracecontrol=yes recorder=yes querylog=yes log=yes\nSolve\n? Line.a.length",
        "Set datapath=../made",
        "New EnergyMeter.m Line.a\n~ action=zonedump\nSolve demand=true mode=daily\nCloseDI",
        "New Monitor.m Line.a\nSolve\nMonitor.m.action=save",
        "New Loadshape.s npts=2 mult=[1 2] action=dblsave\n~ act=s",
        "New Loadshape.s npts=2 mult=[1 2]\n~ dblfile=master.dss sng",
        "New Generator.g bus1=end kv=0.4 kw=1 debug=yes\nSolve",
        "New Generator.g bus1=end kv=0.4 kw=1\nBatchEdit Generator..* debugtrace=yes\nSolve",
        "Buscoords ../outside.csv",
    ],
)
def test_nothing_is_written(run, folder, line):
    run(line)
    names = {path.name for path in folder.parent.rglob("*")}
    assert names == {"model", "Parts", "master.dss", "outside.dss", "outside.csv"}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("Redirect ../outside.dss", "outside the network's folder"),
        ("red ..\\outside", "outside the network's folder"),
        ("Compile ({parent}/outside.dss)", "outside the network's folder"),
        ("Redirect C:\\models\\a.dss", "outside the network's folder"),
        ("Redirect link.dss", "outside the network's folder"),
        ("cd ..\nRedirect outside.dss", "there is no file"),
        ("New Loadshape.s npts=2 mult=(file=../outside.csv)", "outside the network's folder"),
        ("New Loadshape.s npts=2 mult=[s=../outside.csv]", "outside the network's folder"),
        ("New Loadshape.s npts=2 csv=../outside.csv", "outside the network's folder"),
        ("New XYCurve.c npts=2 xarray=[1 2] ../outside.csv", "outside the network's folder"),
        ("var @f=(file=../outside.csv)\nNew Loadshape.s mult=@f", "outside the network's folder"),
        ("Set voltagebases=(file=../outside.csv)", "cannot be read"),
        ("Redirect master.dss", "in a circle"),
        ("DOScmd echo", "the command 'doscmd' is not run"),
        ("Reduce", "the command 'reduce' is not run"),
        ("Frobnicate", "'Frobnicate' is no OpenDSS command"),
        ("New Generator.g bus1=end model=6 userm=motor", "'generator.g' cannot be modelled"),
        ("New UPFC.u bus1=mid.1 bus2=end.1", "'UPFC.u' cannot be modelled"),
        ("New WindGen.w bus1=end", "'WindGen.w' cannot be modelled"),
        ("New Line.c bus1=end bus2=far colour=red", "'colour' is no property of a line"),
        ("New Line.c bus1=end bus2=far linecode=absent", "line 15: OpenDSS says"),
    ],
)
def test_what_is_not_followed_is_refused_with_its_line(run, folder, line, cause):
    (folder / "link.dss").symlink_to(folder.parent / "outside.dss")
    with pytest.raises(InputError, match=cause) as caught:
        run(line.format(parent=folder.parent))
    assert "master.dss, line 1" in str(caught.value)


def test_a_model_from_windows_is_read_with_its_data_files(folder):
    loads = [line for line in STREET.splitlines() if "Load." in line]
    rest = [line for line in STREET.splitlines() if "Load." not in line]
    rest += ["/* a block", "New Fault.f bus1=end", "*/", "Redirect parts\\LOADS.txt", "Show taps"]
    loads += [
        "New Loadshape.day npts=2 mult=(file='My Day.CSV', col=2) useactual=yes  // the peak is 9",
        "Load.three.yearly=day pf=1",
        "Load.one.kw=(1.5 2 *)",
    ]
    (folder / "Master.DSS").write_bytes("\r\n".join(rest).encode("utf-16"))
    (folder / "Parts" / "Loads.txt").write_text("\n".join(loads))
    (folder / "Parts" / "my day.csv").write_text("0,5\n1,9\n")
    file = read_network_file(folder / "Master.DSS")
    assert power_flow(file.network).load_kw == pytest.approx(14)
    assert file.units[2].profile == "day"
    names = [path.relative_to(folder).as_posix() for path in file.files]
    assert names == ["Master.DSS", "Parts/Loads.txt", "Parts/my day.csv"]
    assert file.warnings[0].endswith("'show'")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            STREET + "New Isource.i bus1=end amps=5\nNew Fault.f bus1=end.1",
            r"Fault\.f(.|\n)*Isource",
        ),
        (STREET + "Set year=5", "'load.one', .* cannot be modelled"),
        (STREET + "Load.one.kw=1e5 vminpu=0 vlowpu=0", "no power flow"),
        ("! nothing", "defines no circuit"),
    ],
    ids=["elements", "growth", "collapse", "empty"],
)
def test_a_model_that_cannot_be_used_is_refused_with_its_cause(folder, text, cause):
    (folder / "master.dss").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_network_file(folder / "master.dss")


def test_words_come_back_as_they_were_split():
    words = split("New Line.4/0 a = 1,b=[1 2] '(x) y' c=\"it's\" ! d=4")
    assert words[1:4] == [Word("", "Line.4/0"), Word("a", "1"), Word("b", "1 2", True)]
    assert split(" ".join(map(str, words))) == words
    assert len(words) == 6
