"""What of OpenDSS's language is run, what is passed over, and so what is refused: the rest."""


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


# Commands that are run as they stand, with no object or file among their words.
PLAIN_COMMANDS = _set("""
    clear calcvoltagebases setkvbase buildy init makebuslist reprocessbuses setloadandgenkv
""")
# Commands that would write a file or open a program. A warning names those passed over.
WRITING_COMMANDS = _set("""
    save show plot dump export fileedit formedit visualize di_plot comparecases yearlycurves top
    alignfile distribute cvrtloadshapes exportoverloads exportvviolations rephase vdiff closedi
""")
# Commands that only report or draw.
IDLE_COMMANDS = _set("""
    // ? help comhelp quit panel about get reset sample summary totals voltages currents powers
    seqvoltages seqcurrents seqpowers losses phaselosses cktlosses classes userclasses zsc zsc10
    zsc012 zscrefresh ysc puvoltages varvalues varnames variable nodediff nodelist totalpowers
    buscoords latlongcoords giscoords setbusxy interpolate rotate addbusmarker clearbusmarkers
    uuids relcalc cleanup allpceatbus allpdeatbus calcincmatrix calcincmatrix_o calclaplacian
    refine_buslevels _showcontrolqueue wait
""")

# Options that bear on one power flow. The others are for time series, reports and drawings.
OPTIONS = _set("""
    year frequency basefrequency defaultbasefrequency loadmult genmult %growth voltagebases
    algorithm controlmode allocationfactors cfactors earthmodel longlinecorrection tolerance
    maxiterations miniterations maxcontroliter normvminpu normvmaxpu
""")
REFUSED_OPTIONS = _set("type element class object circuit")

BRANCHES = _set("line transformer autotrans capacitor reactor")
PLANTS = _set("generator pvsystem storage")
PLANT_CONTROLS = _set("invcontrol expcontrol storagecontroller gendispatcher")
# These may be defined, and are refused if they are in service.
UNMODELLED = _set("fault isource indmach012")
CLASSES = BRANCHES | PLANTS | PLANT_CONTROLS | UNMODELLED
CLASSES |= _set("""
    vsource load regcontrol capcontrol swtcontrol relay recloser fuse linecode linegeometry
    linespacing wiredata cndata tsdata xfmrcode loadshape tshape priceshape growthshape xycurve
    tcc_curve spectrum
""")
# Instruments, which change no power flow and can write files.
INSTRUMENTS = _set("monitor energymeter sensor")
# On these an `action` saves a file, unless it normalises.
SHAPES = _set("loadshape tshape priceshape")

LIBRARY_PROPERTIES = _set("usermodel shaftmodel dynadll")
IDLE_PROPERTIES = _set("debugtrace memorymapping userdata shaftdata dynadata dynamiceq dynout")
FILE_PROPERTIES = _set("csvfile sngfile dblfile pqcsvfile")
