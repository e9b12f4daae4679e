"""`lambda-admm generate`: write a synthetic problem as LIBSVM text."""

from pathlib import Path

import click


@click.command("generate")
@click.argument("spec")
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
def command(spec: str, file: Path) -> None:
    """Write a synthetic problem to FILE as LIBSVM text.

    SPEC is `synthetic`, the reference problem, or such as synthetic:n=10000,d=500,density=0.01,seed=1.
    Fitting FILE and fitting SPEC use exactly the same numbers.
    """
    from lambda_admm.core.atomic import replacing
    from lambda_admm.core.data.sources.synthetic import Spec, write_libsvm

    problem = Spec.parse(spec)
    with replacing(file) as partial:
        write_libsvm(problem, partial)
    click.echo(f"Wrote {problem.n:,} rows of {problem.d:,} features to {file}.", err=True)
