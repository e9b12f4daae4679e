"""Delta Lake tables whose files do not hold the live rows, or the columns' names, as they stand."""

import json

import pandas as pd
import pytest

from lambda_admm import InputError
from support.tables import read, write

pytest.importorskip("deltalake")

IN_A_FILE = {"storageType": "u", "pathOrInlineDv": "ab^-aqEH.-t@S}K{vb[*k^", "offset": 4}
INLINE = {"storageType": "i", "pathOrInlineDv": "wi5b=000010000siXQKl0rr91000f55c8Xg0@@D72lkbi5=-{L"}
WITH_VECTORS = {
    "minReaderVersion": 3,
    "minWriterVersion": 7,
    "readerFeatures": ["deletionVectors"],
    "writerFeatures": ["deletionVectors"],
}


def table(folder, protocol, configuration, **added):
    """Write one of 40 rows, with its log by hand, as the library cannot write all that it reads."""
    mapped = "delta.columnMapping.mode" in configuration
    stored = {name: f"col-{name}" if mapped else name for name in "xy"}
    body = pd.DataFrame({stored["x"]: [0.5, 1.5] * 20, stored["y"]: [0.0, 1.0] * 20}).to_parquet()
    write(folder / "0.parquet", body)
    fields = [{"name": name, "type": "double", "nullable": True, "metadata": {}} for name in stored]
    for number, field in enumerate(fields if mapped else (), 1):
        field["metadata"]["delta.columnMapping.id"] = number
        field["metadata"]["delta.columnMapping.physicalName"] = stored[field["name"]]
    about = {
        "id": "57316027-b438-4358-99dc-1a164fb29dde",
        "format": {"provider": "parquet", "options": {}},
        "schemaString": json.dumps({"type": "struct", "fields": fields}),
        "partitionColumns": [],
        "configuration": configuration,
    }
    add = {"path": "0.parquet", "partitionValues": {}, "size": len(body), "modificationTime": 0}
    add |= {"dataChange": True, "stats": '{"numRecords":40}', **added}
    actions = {"protocol": protocol}, {"metaData": about}, {"add": add}
    write(folder / "_delta_log" / f"{0:020}.json", "\n".join(map(json.dumps, actions)))
    return folder


@pytest.mark.parametrize("vector", [IN_A_FILE, INLINE])
def test_deletion_vectors_are_refused(tmp_path, vector):
    table(tmp_path, WITH_VECTORS, {}, deletionVector={**vector, "sizeInBytes": 40, "cardinality": 6})
    with pytest.raises(InputError, match="uses deletion vectors, which cannot be read"):
        read(tmp_path, target="y")


def test_a_table_that_allows_deletion_vectors_and_has_none_is_read(tmp_path):
    table(tmp_path, WITH_VECTORS, {"delta.enableDeletionVectors": "true"})
    assert read(tmp_path, target="y").features == {"x": [0.5, 1.5] * 20}


@pytest.mark.parametrize("mode", ["name", "id"])
def test_column_mapping_is_refused(tmp_path, mode):
    configuration = {"delta.columnMapping.mode": mode, "delta.columnMapping.maxColumnId": "2"}
    table(tmp_path, {"minReaderVersion": 2, "minWriterVersion": 5}, configuration)
    with pytest.raises(InputError, match="uses column mapping, which cannot be read"):
        read(tmp_path, target="y")
