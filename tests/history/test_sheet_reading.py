import pytest

from bms_prog.history.sheet import MOST_PATTERNS, read_sheet
from firmware_bridge.contract.records import InputError
from tests.support.cycler_logs import write_workbook


@pytest.fixture
def sheet(tmp_path):
    def read(text, encoding="utf-8"):
        path = tmp_path / "cells.csv"
        path.write_bytes(text.encode(encoding))
        return read_sheet(path)

    return read


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (
            "cell,cell_type,nominal_ah,eol_fraction,spec_cycles,temperature_c,c_rate\nA,Mü,2.5,0.8,1000,25,0.5\n",
            "utf-8",
        ),
        ("Cell;Type;Rating (Ah);EOL (%);Spec;Temp (°C);C-rate;Notes\r\nA;Mü;2,5;80;1.000;25;0,5;x\r\n", "cp1252"),
        (
            "My cells\n\nCell ID\tType\tRated capacity\tThreshold\tSpec\tTemperature\tC rate\n"
            " A \tMü\t2500 mAh\t80%\t1,000\t25 °C\tC/2\n",
            "utf-16",
        ),
        (
            "cell,type,nominal_mah,EOL %,spec_cycles,temp,c_rate,\n"
            'A,Mü,"2,500",0.8,1000.0,25,0.5C,\nas of May,,,,,,,\n',
            "utf-8-sig",
        ),
    ],
)
def test_however_it_is_saved_it_says_the_same(sheet, text, encoding):
    assert sheet(text, encoding).values_for("any", "A") == {
        "cell_type": "Mü",
        "nominal_ah": 2.5,
        "eol_fraction": 0.8,
        "spec_cycles": 1000,
        "temperature_c": 25,
        "c_rate": 0.5,
    }


@pytest.mark.parametrize("order", [1, -1])
def test_the_most_particular_row_wins_each_field_in_any_order(sheet, order):
    rows = ["*,,any,0.8,,1", "CH*_NCA,,nca,,,2", "CH*_NCA,oven?,,,,3", "ch7_nca,,,,1.5,", "x[1],,odd,,,"][::order]
    cells = sheet("\n".join(["cell,rig,cell_type,eol_fraction,eol_ah,spec_cycles", *rows]))
    assert cells.values_for("r", "x1") == {"cell_type": "any", "eol_fraction": 0.8, "spec_cycles": 1}
    assert cells.values_for("r", "x[1]")["cell_type"] == "odd"
    assert cells.values_for("r", "CH1_NCA") == {"cell_type": "nca", "eol_fraction": 0.8, "spec_cycles": 2}
    assert cells.values_for("oven2", "CH7_NCA") == {"cell_type": "nca", "eol_ah": 1.5, "spec_cycles": 3}


@pytest.mark.parametrize("header", ["Threshold", "End of life (Ah)", "eol_fraction"])
def test_the_unit_of_a_threshold_says_which_kind_it_is(sheet, header):
    cells = sheet(f"cell,{header}\nA,2.56 Ah\nB,80%\nC,880 mAh\n")
    expected = [{"eol_ah": 2.56}, {"eol_fraction": 0.8}, {"eol_ah": 0.88}]
    assert [cells.values_for("r", cell) for cell in "ABC"] == expected


def test_a_workbook_keeps_numbers_and_percentages_as_a_spreadsheet_stores_them(tmp_path):
    rows = [["cell", "type", "rating (mAh)", "threshold", "spec"], ["CH*", 18650, 3200, 0.8, 800], [7, "lfp", 1100]]
    write_workbook(tmp_path / "cells.xlsx", {"Cells": rows})
    cells = read_sheet(tmp_path / "cells.xlsx")
    expected = {"cell_type": "18650", "nominal_ah": 3.2, "eol_fraction": 0.8, "spec_cycles": 800}
    assert cells.values_for("r", "CH1") == expected
    assert cells.values_for("r", "7") == {"cell_type": "lfp", "nominal_ah": 1.1}


def test_the_digest_follows_the_content(sheet):
    texts = ("cell,group\nA,x\n", "Title\nGroup;Cell\nx;A", "cell,group\nA,y\n")
    plain, resaved, changed = (sheet(text).digest for text in texts)
    assert plain == resaved != changed


def test_a_column_of_another_name_gives_way_to_the_field_itself(sheet):
    cells = sheet("cell,Batch,group,Operator\nA,7,x,Kim\n")
    assert (cells.values_for("r", "A"), cells.ignored_columns) == ({"group": "x"}, ("Batch", "Operator"))


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("cell,nominal_ah\nA,1\n\nB,two\n", "row 4: nominal_ah must be a number, not 'two'"),
        ("cell,nominal_ah\nA,-1\n", "row 2: nominal_ah must be above 0"),
        ("cell,nominal_ah\nA,3 V\n", "row 2: nominal_ah must be a number"),
        ("cell,temperature_c\nA,10-\n", "row 2: temperature_c must be a number"),
        ("cell,eol_fraction\nA,80\n", "row 2: eol_fraction must be between 0 and 1"),
        ("cell,spec_cycles\nA,12.5\n", "row 2: spec_cycles must be a whole number"),
        ("cell,life_basis\nA,daily\n", "row 2: life_basis must be one of auto, ageing, checkup"),
        ("cell,eol_ah,eol_fraction\nA,1,0.8\n", "row 2: give eol_ah or eol_fraction"),
        ("cell,eol_ah,nominal_ah\nA,800,1\n", "row 2: eol_ah, 800, must be under"),
        ("cell,group\n,x\n", "row 2: cell is empty"),
        ("cell,group\nA,x\nA,y\n", "row 3: 'A' has another group in row 2"),
        ("cell,nominal_ah\nA,2,5\n", "row 2: it has more fields"),
        ('cell,nominal_mah\nA,"1,100"\n', "row 2: 1,100 mAh can be read in two ways"),
        ("cell,nominal_ha\nA,1\n", "row 1: .*did you mean nominal_ah"),
        ("cell,nominal_ah,rating\nA,1,2\n", "row 1: .*both give nominal_ah"),
        ("cell,colour\nA,red\n", "row 1: no column says anything"),
        ("cell,group\n" + "".join(f"{n}*,x\n" for n in range(MOST_PATTERNS + 1)), "the limit is 1,000"),
    ],
    ids=lambda text: text[:30],
)
def test_a_broken_sheet_names_its_row(sheet, text, complaint):
    with pytest.raises(InputError, match=f"cells.csv: .*{complaint}"):
        sheet(text)
