"""A sweep of a table is continued only under the reading rules that it began with."""

import json
import shutil
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest

from lambda_admm import InputError
from lambda_admm.data import open_dataset
from lambda_admm.experiments.scaling.plan import Plan
from lambda_admm.experiments.scaling.sweep import Sweep
from lambda_admm.scheduler.settings import Settings

FIRST = Path(__file__).parent / "71a2eae"


def test_a_sweep_of_a_table_from_the_first_release_is_refused(tmp_path):
    folder = shutil.copytree(FIRST / "sweep", tmp_path / "sweep")
    record = json.loads((FIRST / "csv-logistic/run.json").read_text())
    for run in (runs := list(folder.glob("runs/*/run.json"))):
        run.write_text(json.dumps(record))
    settings = Settings.from_keywords(**record["settings"])
    with closing(open_dataset(FIRST / "train.csv", None, None, settings)) as table:
        plan = replace(Plan.load(folder), data=table.name, nbytes=table.nbytes, settings=record["settings"])
        plan.save(folder)
        with pytest.raises(InputError, match="read tables in another way"), Sweep.open(table, plan, folder):
            pass
        record["data"]["encoding_version"] = table.encoding_version
        for run in runs:
            run.write_text(json.dumps(record))
        with Sweep.open(table, plan, folder) as sweep:
            assert not sweep.pending()
