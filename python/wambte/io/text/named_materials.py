"""Materials that a scan file may give by name alone."""

import difflib
import re

from wambte.describe.materials import Material, bone, water
from wambte.errors import InputError

_ELEMENTS = {
    "aluminium": "Al", "aluminum": "Al", "barium": "Ba", "beryllium": "Be", "bismuth": "Bi", "calcium": "Ca",
    "carbon": "C", "chromium": "Cr", "cobalt": "Co", "copper": "Cu", "gadolinium": "Gd", "germanium": "Ge",
    "gold": "Au", "iodine": "I", "iron": "Fe", "lead": "Pb", "magnesium": "Mg", "molybdenum": "Mo",
    "nickel": "Ni", "niobium": "Nb", "palladium": "Pd", "platinum": "Pt", "rhodium": "Rh", "selenium": "Se",
    "silicon": "Si", "silver": "Ag", "tantalum": "Ta", "tin": "Sn", "titanium": "Ti", "tungsten": "W",
    "wolfram": "W", "zinc": "Zn", "zirconium": "Zr",
}  # fmt: skip
# Each key lists the spellings of one material, in small letters and with no spaces or dashes.
_NIST = {
    "air": "Air, Dry (near sea level)",
    "alumina": "Aluminum Oxide",
    "cdte": "Cadmium Telluride",
    "concrete": "Concrete, Portland",
    "csi caesiumiodide cesiumiodide": "Cesium Iodide",
    "fat adipose": "Adipose Tissue (ICRP)",
    "gaas": "Gallium Arsenide",
    "glass": "Glass, Plate",
    "gos gadox": "Gadolinium Oxysulfide",
    "kapton polyimide": "Kapton Polyimide Film",
    "muscle": "Muscle, Skeletal",
    "nylon polyamide pa pa6 pa66": "Nylon, type 6 and type 6/6",
    "paraffin wax": "Paraffin Wax",
    "pet petg mylar polyester": "Polyethylene Terephthalate (Mylar)",
    "pmma acrylic perspex plexiglas plexiglass lucite": "Polymethyl Methacralate (Lucite, Perspex)",
    "polycarbonate pc lexan makrolon": "Polycarbonate (Makrolon, Lexan)",
    "polyethylene pe": "Polyethylene",
    "polypropylene pp": "Polypropylene",
    "polystyrene ps": "Polystyrene",
    "pom acetal delrin": "Polyoxymethylene",
    "ptfe teflon": "Polytetrafluoroethylene (Teflon)",
    "pvc": "Polyvinyl Chloride",
    "pyrex borosilicate": "Glass, Pyrex",
    "rubber": "Rubber, Natural",
    "softtissue": "Tissue, Soft (ICRP)",
}
# Nominal compositions, as a formula or as percentages by mass, and densities in g/cm3.
_MIXED: dict[str, tuple[str | dict[str, float], float]] = {
    "abs": ("C15H17N", 1.05),
    "aluminium2024": (dict(Al=93.5, Cu=4.4, Mg=1.5, Mn=0.6), 2.78),
    "aluminium6061": (dict(Al=97.9, Mg=1.0, Si=0.6, Cu=0.3, Cr=0.2), 2.70),
    "aluminium6082": (dict(Al=97.4, Si=1.0, Mg=0.9, Mn=0.7), 2.70),
    "aluminium7075": (dict(Al=90.1, Zn=5.6, Mg=2.5, Cu=1.6, Cr=0.2), 2.81),
    "alsi10mg": (dict(Al=89.6, Si=10, Mg=0.4), 2.67),
    "amalgam": (dict(Hg=50, Ag=30, Sn=14, Cu=6), 11.6),
    "az91 magnesiumaz91": (dict(Mg=90.1, Al=9, Zn=0.7, Mn=0.2), 1.81),
    "brass": (dict(Cu=63, Zn=37), 8.44),
    "bronze": (dict(Cu=92, Sn=8), 8.80),
    "carbonfibre carbonfiber cfrp": (dict(C=92, O=6, H=2), 1.55),
    "castiron": (dict(Fe=94, C=3.4, Si=2, Mn=0.6), 7.20),
    "cobaltchrome cocr cocrmo": (dict(Co=66, Cr=28, Mo=6), 8.30),
    "czt": ("Cd0.9Zn0.1Te", 5.78),
    "epoxy": ("C21H24O4", 1.18),
    "graphite": ("C", 1.80),
    "hdpe uhmwpe": ("C2H4", 0.95),
    "hydroxyapatite": ("Ca10P6O26H2", 3.16),
    "inconel inconel718": (dict(Ni=52.5, Cr=19, Fe=19, Nb=5.1, Mo=3, Ti=0.9, Al=0.5), 8.19),
    "inconel625": (dict(Ni=62.4, Cr=21.5, Mo=9, Nb=3.6, Fe=3.5), 8.44),
    "invar": (dict(Fe=64, Ni=36), 8.05),
    "ldpe": ("C2H4", 0.92),
    "nitinol": (dict(Ni=55.8, Ti=44.2), 6.45),
    "pa12": ("C12H23NO", 1.01),
    "pbt": ("C12H12O4", 1.31),
    "peek": ("C19H12O3", 1.30),
    "pei ultem": ("C37H24N2O6", 1.27),
    "pla": ("C3H4O2", 1.24),
    "polyurethane pu pur tpu": ("C25H42N2O6", 1.15),
    "pps": ("C6H4S", 1.35),
    "pvdf": ("C2H2F2", 1.78),
    "quartz": ("SiO2", 2.65),
    "silica fusedsilica": ("SiO2", 2.20),
    "siliconcarbide sic": ("SiC", 3.21),
    "silicone pdms": ("C2H6OSi", 1.10),
    "solder sac305": (dict(Sn=96.5, Ag=3, Cu=0.5), 7.38),
    "stainlesssteel stainless stainlesssteel304 ss304 304l": (dict(Fe=70, Cr=19, Ni=9.5, Mn=1, Si=0.5), 8.00),
    "stainlesssteel316 stainlesssteel316l ss316 ss316l 316l": (
        dict(Fe=67, Cr=17, Ni=12, Mo=2.5, Mn=1, Si=0.5),
        8.00,
    ),
    "steel carbonsteel mildsteel": (dict(Fe=99, Mn=0.8, C=0.2), 7.85),
    "ti6al4v ti64 titaniumgrade5": (dict(Ti=90, Al=6, V=4), 4.43),
    "tungstencarbide": ("WC", 15.6),
    "zamak": (dict(Zn=96, Al=4), 6.60),
    "zirconia": ("ZrO2", 6.05),
}
_SYMBOL = re.compile("[A-Z][a-z]?")


def element_symbol(name: str) -> str:
    """The symbol of an element that is given by its name, or else the text as it is."""
    return _ELEMENTS.get(name.strip().lower(), name.capitalize() if len(name) < 3 else name)


def named_material(name: str) -> Material:
    """A common material or an element, at its usual density."""
    key = re.sub(r"[\s_-]", "", name.lower())
    key = re.sub(r"^(?:al|aa|enaw|alumini?um)?(\d{4})(?:t\d+)?(?:alumini?um)?$", r"aluminium\1", key)
    if key in ("water", "bone"):
        return water() if key == "water" else bone()
    if key in _ELEMENTS or _SYMBOL.fullmatch(name):  # Pa is an element, and PA a plastic.
        return Material(name, formula=_ELEMENTS.get(key, name))
    for spellings, compound in _NIST.items():
        if key in spellings.split():
            return Material(name, nist=compound)
    for spellings, (made_of, density) in _MIXED.items():
        if key in spellings.split() and isinstance(made_of, str):
            return Material(name, formula=made_of, density_g_cm3=density)
        if key in spellings.split() and isinstance(made_of, dict):
            shares = {symbol: percent / 100 for symbol, percent in made_of.items()}
            return Material(name.strip().lower(), mass_fractions=shares, density_g_cm3=density)
    raise InputError(f"{name!r} is no material known by name; {_mend(name, key)}")


def _mend(name: str, key: str) -> str:
    """A hint is given only for a slip of the pen, since a wrong one would be followed."""
    if key.capitalize() in _ELEMENTS.values():
        return f"write the element as {key.capitalize()!r}"
    if re.fullmatch(r"([A-Z][a-z]?[\d.]*){2,}", name) and not name.isupper():
        return f'give it with its density, like {{ formula = "{name}", density_g_cm3 = 2.5 }}'
    known = ["water", "bone", *_ELEMENTS, *" ".join([*_NIST, *_MIXED]).split()]
    near = [
        word for word in difflib.get_close_matches(key, known, 1, 0.85) if not re.search(r"\d", key + word)
    ]
    table = 'as a table, like { formula = "C2H4", density_g_cm3 = 0.94 }'
    return f"the nearest is {near[0]!r}. Give any other {table}" if near else f"give it {table}"
