"""Writes the mouse data as a workbook with headers, for the tutorial: python workbook.py mice.xlsx"""

import sys
from pathlib import Path

import pandas as pd

HERE = Path(__file__).parent
RECORDS = ["id", "sire", "dam", "generation", "sex", "size", "litter", "born", "weight", "intake"]


def tables() -> dict[str, pd.DataFrame]:
    records = pd.read_csv(HERE / "mouse.dat", sep=r"\s+", names=RECORDS)
    records["sex"] = records["sex"].map({1: "M", 2: "F"})
    return {
        "records": records,
        "pedigree": pd.read_csv(HERE / "mouse.ped", sep=r"\s+", names=RECORDS[:3], usecols=range(3)),
    }


if __name__ == "__main__":
    with pd.ExcelWriter(sys.argv[1], engine="openpyxl") as book:
        for name, table in tables().items():
            table.to_excel(book, sheet_name=name, index=False)
