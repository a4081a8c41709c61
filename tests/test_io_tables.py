import numpy as np
import pytest
from wambte import InputError, Material, io
from wambte.io.text.lists import read_rows

CLEAN = "energy_kev,photons\n20.5,0.25\n40.5,1500\n60.5,3e2\n"
ROWS = "20.5,0.25\n40.5,1500\n60.5,3e2\n"
SAME = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": ROWS.encode("utf-16-be"),
    "a code page": ("# Röhre, 12°\n" + CLEAN).encode("cp1252"),
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "decimal commas": "sep=;\nEnergie;Photonen\n20,5;0,25\n40,5;1.500\n60,5;3,0E+02\n;\n",
    "decimal commas and spaces": "20,5 0,25\n40,5 1500\n60,5 300\n",
    "quoted decimal commas": '"20,5","0,25"\n"40,5","1500"\n"60,5","300"\n',
    "thousands": 'keV,photons\n20.5,0.25\n40.5,"1,500"\n60.5,300\n',
    "no header": ROWS,
    "title, settings and total": f"Tube 3, 120 kVp\nkVp,120\n\n{CLEAN}Total,1800.25\n",
    "a title of numbers and words": "120 kVp 2.5 mm Al\n" + ROWS.replace(",", "  "),
    "comments": "# made today\n20.5, 0.25  # first\n\n% more\n40.5, 1500\n60.5, 3d2\n",
    "descending": "60.5,300\n40.5,1500\n20.5,0.25",
    "eV by the header": "Energy (eV),Fluence per keV\n20500,0.25\n40500,1500\n60500,300\n",
    "eV with no header": "20500,0.25\n40500,1500\n60500,300\n",
    "eV under a keV header": "energy_kev,photons\n20500,0.25\n40500,1500\n60500,300\n",
    "MeV in a row of units": "Energy;Counts\n[MeV];[-]\n0.0205;0.25\n0.0405;1500\n0.0605;300\n",
    "columns in reverse": "photons/keV,energy_kev\n0.25,20.5\n1500,40.5\n300,60.5\n",
    "an index and remarks": ",energy,photons,note\n0,20.5,0.25,ok\n1,40.5,1500,\n2,60.5,300,see 2\n",
    "SpekPy": "# spekpy version: 2.5\n# [keV], [Photons], [Photons]\n20.5;0.25;0\n40.5;1500;0\n60.5;300;90\n",
    "MC-GPU": "# Energy [eV]  Num. photons\n10.5e3 0.25\n30500 1500\n50500 300\n70500 -1\n80500 7\nnotes\n",
}


def saved(tmp_path, content, name="table.csv"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / name


@pytest.mark.parametrize("name", SAME)
def test_spectra_as_people_save_them(tmp_path, name):
    spectrum = io.read_spectrum(saved(tmp_path, SAME[name]))
    assert spectrum.energy_kev == pytest.approx([20.5, 40.5, 60.5], rel=1e-12)
    assert spectrum.photons.tolist() == [0.25, 1500, 300]


@pytest.mark.parametrize("slip", ["NaN", "", "n/a", "#DIV/0!", "about 20", "2O.5", "(20)"])
@pytest.mark.parametrize("header", ["", "energy_kev,photons\n"])
def test_a_slip_in_any_cell_is_never_passed_over(tmp_path, slip, header):
    for row, column in np.ndindex(3, 2):
        cells = [line.split(",") for line in ROWS.split()]
        cells[row][column] = slip
        with pytest.raises(InputError, match=rf"table\.csv: line {row + 1 + bool(header)} "):
            io.read_spectrum(saved(tmp_path, header + "\n".join(map(",".join, cells))))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no row has 2"),
        ("20 keV,3\n30 keV,4", "no units"),
        ("20\t1,500\n30\t2,500", "decimals or thousands"),
        ("20,5,0,25\n30,5,1,5", "commas mark both"),
        ("20;1,5\n30;2.5", "another decimal mark"),
        ("0.02,1\n0.06,2", "if they are MeV"),
        ("20,1\n20,2", "twice"),
        ("20,1\n30,-2\n40,1", "cannot be negative"),
        ("5,20\n9,30\n7,40", "may be swapped"),
        ("keV,energy fluence\n20,1\n30,2", "not a photon number"),
        ("50,1\n90000,2", "give energies in keV"),
        (b"PK\x03\x04\x00\x00", "not a text file"),
    ],
)
def test_unclear_tables_name_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"table\.csv: .*{message}"):
        io.read_spectrum(saved(tmp_path, content))


def test_bowtie_units_come_from_the_header(tmp_path):
    aluminium = Material(formula="Al")
    bowtie = io.read_bowtie(saved(tmp_path, "path [cm]\tangle [rad]\n2\t0.1\n0.5\t0\n"), aluminium)
    assert bowtie.fan_angle_deg == pytest.approx([0, 5.729578]) and bowtie.thickness_mm.tolist() == [5, 20]
    with pytest.raises(InputError, match="is a position"):
        io.read_bowtie(saved(tmp_path, "u_mm,thickness_mm\n-50,3\n50,3"), aluminium)


def test_a_response_to_high_energies_stays_in_kev(tmp_path):
    assert io.read_response(saved(tmp_path, "1,1\n20000,5")).energy_kev.tolist() == [1, 20000]


@pytest.mark.parametrize(
    "content",
    [
        "0\n1.5\n3",
        "angle\n0\n1,5\n3",
        "0, 1.5, 3",
        "0 1.5 3",
        "view,angle\n1,0\n2,1.5\n3,3",
        "Proj Angle(deg)\n1:\t0.0\n2:\t1.5\n3:\t3.0",
    ],
)
def test_lists_of_numbers(tmp_path, content):
    assert read_rows(saved(tmp_path, content), 1).tolist() == [[0], [1.5], [3]]


def test_random_tables_survive_every_style(tmp_path):
    random = np.random.default_rng(0)
    for delimiter, mark in [(";", ","), ("\t", ","), (" ", ","), (",", "."), (";", "."), ("  ", ".")] * 5:
        table = np.column_stack([np.cumsum(random.uniform(1, 20, 6)), 10 ** random.uniform(-30, 12, 6)])
        text = "\n".join(delimiter.join(repr(x).replace(".", mark) for x in row) for row in table.tolist())
        spectrum = io.read_spectrum(
            saved(tmp_path, text.encode(random.choice(["utf-8", "utf-16", "utf-32"])))
        )
        np.testing.assert_array_equal([spectrum.energy_kev, spectrum.photons], table.T)
