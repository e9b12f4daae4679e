"""Read tables with the encoding that a model was fitted with."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from lambda_admm.core.data.sources.parts import Rows
from lambda_admm.core.errors import InputError
from lambda_admm.data.names import listing
from lambda_admm.data.tables import styles
from lambda_admm.data.tables.cells import CellReader
from lambda_admm.data.tables.encoding import CATEGORY, Column, Encoder, Encoding
from lambda_admm.data.tables.notations import NUMBER
from lambda_admm.data.tables.profile import Profile
from lambda_admm.data.tables.stack import Stack
from lambda_admm.data.tables.table import Table
from lambda_admm.scheduler.model import Model
from lambda_admm.scheduler.settings.table import TableSettings


def expected_names(model: Model, settings: TableSettings) -> list[str]:
    """Names by which to know the header of a file."""
    return [*(model.encoding["order"] if model.encoding else ()), *filter(None, [settings.target])]


def encoded_rows(
    tables: Sequence[Table], model: Model, settings: TableSettings, notes: list[str]
) -> Iterator[Rows]:
    """Every row, in order. The labels are as in `Model.truth`."""
    encoding = _encoding(tables[0], model, settings, notes)
    stack = Stack([(table, _own_names(table, encoding, settings)) for table in tables])
    columns = [*encoding.columns, *filter(None, [encoding.target])]

    # These files may write their numbers and dates in another style than the training data did.
    cells = CellReader(encoding.missing)
    profiles = {column.name: Profile(column.name, cells) for column in columns if column.kind != CATEGORY}
    for batch in stack.batches(profiles) if profiles else ():
        for name in batch.cells:
            profiles[name].add(batch)
    settled = {
        c.name: c for c in styles.settle(columns, profiles, settings, tables[0].delimiter, notes, True)
    }
    target = encoding.target and settled.pop(encoding.target.name)
    encoder = Encoder(replace(encoding, columns=list(settled.values()), target=target))

    for rows in map(encoder.rows, stack.batches(column.name for column in columns)):
        yield rows if target and target.kind == CATEGORY else replace(rows, labels=model.truth(rows.labels))
    notes += stack.notes
    for name, unseen in encoder.unseen.items():
        effect = "are counted as wrong" if target and name == target.name else "add nothing to a prediction"
        notes.append(
            f"Column {name!r} has values that the fit never saw, which {effect}: {listing(unseen)} "
            f"({unseen.total():,} of the rows)."
        )
    if encoder.filled:
        notes.append(
            f"Values are missing in {listing(encoder.filled)}, where the fit saw none missing: a number is "
            "replaced by its column's mean, and a category adds nothing."
        )


def _encoding(table: Table, model: Model, settings: TableSettings, notes: list[str]) -> Encoding:
    """The model's own, with the target and the spellings of these files."""
    columns = table.columns
    target = None if settings.target is None else columns.find(str(settings.target), "--target")
    if model.encoding:
        encoding = Encoding.from_json(model.encoding)
    else:
        dropped = columns.find_all(settings.drop, "--drop") | {target}
        names = [name for name in columns.names if name not in dropped]
        if len(names) != model.width:
            raise InputError(
                f"The model has {model.width:,} features with no names, but {table.name} has {len(names):,} "
                "columns. Give --target or --drop for those that are not features."
            )
        notes.append("The model's features have no names, so the columns are matched to them by position.")
        encoding = Encoding([Column(name, NUMBER.kind) for name in names])
    if target is not None and encoding.target is None:
        named = model.classes is not None and model.classes.dtype.kind in "bU"
        classes = list(map(str, model.classes)) if named else []
        encoding = replace(
            encoding, target=Column(target, CATEGORY if named else NUMBER.kind, categories=classes)
        )
    return replace(encoding, weight=None, missing=(*encoding.missing, *settings.missing))


def _own_names(table: Table, encoding: Encoding, settings: TableSettings) -> dict[str, str]:
    """What the table calls each column of the encoding. The target may be absent."""
    columns, features = table.columns, [column.name for column in encoding.columns]
    roles = [encoding.target.name] if encoding.target else []
    if table.headed or not encoding.order:
        own = {name: match for name in features + roles if (match := columns.match(name))}
    else:
        target = encoding.target.name if encoding.target else None
        layouts = (encoding.order, [name for name in encoding.order if name != target])
        order = next((layout for layout in layouts if len(layout) == len(columns.names)), None)
        if order is None:
            raise InputError(
                f"{table.name} has no header and {len(columns.names):,} columns, but the model was fitted on "
                f"{len(encoding.order):,}. Add a header, or give --header-line."
            )
        own = dict(zip(order, columns.names, strict=True))
    if encoding.target and settings.target is not None:
        own[encoding.target.name] = columns.find(str(settings.target), "--target")
    if absent := [name for name in features if name not in own]:
        raise InputError(
            f"{table.name} lacks {listing(absent)}, which the model needs. {columns.suggest(absent[0])}"
        )
    if repeated := [
        name for copy, name in columns.renamed.items() if name in features and copy not in encoding.order
    ]:
        raise InputError(f"{table.name} has two columns called {repeated[0]!r}. Rename or delete one.")
    return own
