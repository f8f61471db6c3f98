"""Running a config, and drawing its outputs again, from Python."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from sae_core.errors import OptionError
from sae_flows.config.loading import configured
from sae_flows.config.schema import Config
from sae_flows.monitoring.terminal import Tracker
from sae_flows.redrawing import Restyling, redraw_folder
from sae_flows.regions import run_regions
from sae_flows.stages.runner import Session, run_stages, session_for
from sae_flows.storage import cache
from sae_flows.storage.filesystem import absolute
from sae_flows.storage.releases import Release

if TYPE_CHECKING:
    from distributed import Client


@contextmanager
def opened(
    config: Config,
    tracker: Tracker,
    *,
    fresh: bool,
    regions: Sequence[str] | None,
    client: "Client | None" = None,
) -> Iterator[Session]:
    """A run's session, ready for its first stage."""
    if regions and config.regions is None:
        raise OptionError("Regions were chosen, but the config has no [regions] section.")
    with session_for(config, tracker, client) as session:
        if fresh:
            cache.clear(config.work_path, keep_draws=bool(regions))
        yield session


def finish(session: Session, regions: Sequence[str] | None) -> Release:
    """All stages, of the country or of each region."""
    if session.config.regions is None:
        return run_stages(session.config, session)
    return run_regions(session.config, session, regions)


def execute(
    config: Config,
    tracker: Tracker,
    *,
    fresh: bool,
    regions: Sequence[str] | None,
    client: "Client | None" = None,
) -> Release:
    """One run, whoever watches it."""
    with opened(config, tracker, fresh=fresh, regions=regions, client=client) as session:
        return finish(session, regions)


def run(
    config: str | Path,
    *,
    output: str | Path | None = None,
    workers: int | None = None,
    fresh: bool = False,
    regions: Sequence[str] | None = None,
    client: "Client | None" = None,
) -> Release:
    """Run a config as `sae run --no-tracking` does.

    Args:
        config: The config's path.
        output: The output folder, in place of the config's.
        workers: The number of local workers. By default a small job has none.
        fresh: Ignore the store and the checkpoints.
        regions: Run only these regions.
        client: A Dask client to use, in place of [cluster].

    Returns:
        The release: its `estimates` as one long table, its `manifest`, and its `folder`.

    Example:
        >>> import sae_core as sae
        >>> import sae_flows
        >>> from distributed import Client
        >>> from pathlib import Path
        >>> sae.synthetic_country(households=3000, domain_size=300).write("data")
        >>> _ = Path("sae.toml").write_text('''
        ... survey = { path = "data/survey.csv", domain = "district", weights = "weight" }
        ... census = { path = "data/census", domain = "district" }
        ... [model]
        ... fixed = "income ~ hh_size + assets"
        ... threshold = 7200
        ... indicators = ["Head_Count"]
        ... ''')
        >>> client = Client(
        ...     processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ... )
        >>> with client:
        ...     release = sae_flows.run("sae.toml", client=client)
        >>> release.estimates[["domain", "estimator", "estimate"]].head(2).round(2)
          domain estimator  estimate
        0    D01       ebp      0.07
        1    D02       ebp      0.03
    """
    settings = configured(config, output, workers)
    return execute(settings, Tracker(quiet=True), fresh=fresh, regions=regions, client=client)


def redraw(
    output: str | Path,
    *,
    language: str | None = None,
    config: str | Path | None = None,
    to: str | Path | None = None,
) -> Release:
    """Write a finished run's tables, workbooks and page again, without estimating.

    Args:
        output: The run's output folder, or its URL. One of an earlier format is brought up to date,
            and loses what a run would withhold today. Its regions' own folders are drawn again too.
        language: Draw it in this one, such as "es", whatever the run or `config` says.
        config: A config's path. Its [report] gives the title, language, catalogue, office, logo,
            currency, outcomes and names anew; its other keys are passed over.
        to: Another folder to write to. `output` then stays as it is.

    Returns:
        The release, whose manifest has the hashes of the new files.

    Example:
        >>> import sae_flows
        >>> from pathlib import Path
        >>> _ = Path("survey.csv").write_text("district,income\\nA,9\\nA,16\\nA,20\\nB,30\\nB,40\\nB,50\\n")
        >>> _ = Path("sae.toml").write_text('''
        ... survey = { path = "survey.csv", domain = "district" }
        ... model = { kind = "direct", y = "income", indicators = ["Mean"] }
        ... ''')
        >>> _ = sae_flows.run("sae.toml", output="out")
        >>> Path("out/report.html").unlink()
        >>> _ = sae_flows.redraw("out")
        >>> Path("out/report.html").exists()
        True
        >>> sae_flows.redraw("out", language="fr", to="french").publication.language.code
        'fr'
    """
    source = absolute(output).rstrip("/")
    target = source if to is None else absolute(to).rstrip("/")
    return redraw_folder(source, target, Restyling.of(language, config))
