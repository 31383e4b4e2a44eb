import codecs

import numpy as np
import pandas as pd
import pytest

from jaxmo.cli.main import main
from jaxmo.lab import campaign as campaigns
from jaxmo.lab.sheet import Sheet

CAMPAIGN = """
[variables]
heat = {low = 60, high = 180, step = 0.5, unit = "°C"}
salt = {values = ["KCl", "NaCl"], retired = ["LiCl"]}
dose = {low = 0, high = 2, when = {salt = "KCl"}}

[objectives]
yield = "maximize"
cost = "minimize"

[limits]
cost = {max = 9}
"""
CLEAN = "heat,salt,dose,yield,cost\n62.5,KCl,0.25,1.5,3\n70,NaCl,,failed,\n190,LiCl,,2,\n"


@pytest.fixture
def suggest(tmp_path, capsys):
    (tmp_path / "campaign.toml").write_text(CAMPAIGN, encoding="utf-8")

    def run(*more):
        code = main(
            ["suggest", *(str(tmp_path / n) for n in ("campaign.toml", "sheet.csv")), *more]
        )
        return code, "".join(capsys.readouterr())

    run.sheet, run.campaign = tmp_path / "sheet.csv", tmp_path / "campaign.toml"
    return run


@pytest.mark.parametrize(
    ("data", "separator", "mark"),
    [
        (CLEAN.encode(), ",", "."),
        (CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"), "\t", "."),
        (
            "Série 7;;;\r\n\r\nWho;Cost (€);HEAT;Salt;dose;yield\r\n;€;°C;;g;%\r\n"
            "Zoë;3;62,5;kcl;0,25;1,5\r\n;;;;;\r\n;;70;NaCl;-;burnt\r\n;tbd;190;LiCl;;2".encode(
                "cp1252"
            ),
            ";",
            ",",
        ),
        (codecs.BOM_UTF8 + CLEAN.encode().replace(b"cost", b'cost,"notes, other"'), ",", "."),
    ],
)
def test_a_sheet_as_people_save_it_is_read_alike_and_only_grows(suggest, data, separator, mark):
    suggest.sheet.write_bytes(data)
    code, said = suggest("-n", "4")
    assert (
        code == 0
        and "1 done" in said
        and "1 failed" in said
        and "outside the range of heat" in said
    )
    assert suggest.sheet.read_bytes().startswith(data)
    sheet = Sheet(suggest.sheet, campaigns.read(suggest.campaign))
    done, failed, *pending = sheet.experiments
    assert (done.x.tolist(), done.measured.tolist()) == ([62.5, 0, 0.25], [1.5, 3])
    assert np.isnan(failed.measured).all() and [each.measured for each in pending] == [None] * 5
    assert (sheet._separator, sheet._mark) == (separator, mark)
    assert all(each.x[0] % 0.5 == 0 and each.x[0] <= 180 and each.x[1] < 2 for each in pending[1:])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("62.5", "6x.5", "line 2, column 'heat': '6x.5' is no number"),
        ("NaCl", "NaCI", "did you mean 'NaCl'"),
        ("0.25", "", "line 2, column 'dose' is empty"),
        ("1.5", "1.5.", "line 2, column 'yield'"),
        ("0.25", "0,25", "more cells than the header"),
        ("dose", "dosis", "no column 'dose'"),
    ],
)
def test_a_slip_is_named_and_nothing_is_written(suggest, old, new, message):
    suggest.sheet.write_text(text := CLEAN.replace(old, new))
    code, said = suggest()
    assert code == 2 and message in said and suggest.sheet.read_text() == text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("step", "stepp", "did you mean 'step'"),
        ('"maximize"', '"high"', "aim for 'yield'"),
        ("high = 2", 'high = "2"', "the variable 'dose'"),
        ("{max = 9}", "9", "limit of 'cost'"),
    ],
)
def test_so_is_one_in_the_campaign(suggest, old, new, message):
    suggest.campaign.write_text(CAMPAIGN.replace(old, new), encoding="utf-8")
    code, said = suggest()
    assert code == 2 and message in said and not suggest.sheet.exists()


def test_a_failed_write_loses_nothing(suggest, monkeypatch):
    def full(_):
        raise OSError("no space left")

    suggest.sheet.write_text(CLEAN)
    monkeypatch.setattr("os.fsync", full)
    assert suggest()[0] == 2 and suggest.sheet.read_text() == CLEAN


def test_shares_still_sum_to_one_when_written_and_a_formula_stays_text(suggest):
    variables = (
        'mix = {shares = ["a", "b", "c"]}\nkit = {items = ["p", "q"], choose = 1}\nf = "=1+1"'
    )
    suggest.campaign.write_text(f'[variables]\n{variables}\n[objectives]\ny = "min"')
    assert suggest("-n", "5")[0] == suggest("-n", "2")[0] == 0
    table = pd.read_csv(suggest.sheet)
    np.testing.assert_allclose(table[["a", "b", "c"]].sum(axis=1), np.ones(7))
    assert (table["p"] != table["q"]).all() and set(table["f"]) == {"'=1+1"}


@pytest.mark.optimised
def test_results_from_beyond_a_narrowed_range_teach_the_model(suggest, tmp_path):
    """Within the new range nothing has been measured, and the best lies at 6.5."""
    suggest.campaign.write_text('[variables]\nx = {low = 6, high = 8}\n[objectives]\ny = "min"')
    rows = (f"{x},{(x - 6.5) ** 2}" for x in (0, 2, 4, 5, 5.9, 8.1, 9, 10, 12))
    suggest.sheet.write_text("\n".join(["x,y", *rows]))
    assert suggest("--report", str(tmp_path / "page.html"))[0] == 0
    assert abs(pd.read_csv(suggest.sheet)["x"].iloc[-1] - 6.5) < 0.35
    assert "9 evaluations" in (tmp_path / "page.html").read_text()
