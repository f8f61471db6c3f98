"""Reading a config file, checking its keys, and applying a caller's changes to it."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path

from pydantic import BaseModel, ValidationError

from sae_core.errors import OptionError, suggestion
from sae_core.results import checked_cutoffs, checked_width_cutoffs
from sae_flows.config.preparation import ROLES, steps_for
from sae_flows.config.schema import Config, sections_of
from sae_flows.config.secrets import require_secrets
from sae_flows.storage.filesystem import absolute

UTF_16_MARKS = (b"\xff\xfe", b"\xfe\xff")


def problems_of(error: ValidationError, model: type[BaseModel]) -> str:
    """One line for each wrong key."""
    sections = sections_of(model)
    lines: dict[str, str] = {}
    for problem in error.errors():
        path = [str(part) for part in problem["loc"]]
        if len(path) > 1 and path[0] in sections:
            owner = sections[path[0]]
            prefix = f"[{path[0]}] "
            key = path[1]
        else:
            owner = model
            prefix = ""
            key = path[0]
        if problem["type"] == "extra_forbidden":
            text = f"unknown key {key!r}.{suggestion(key, owner.model_fields)}"
        elif problem["type"] == "missing":
            text = f"the key {key!r} is missing."
        else:
            text = f"{key}: {problem['msg'].replace('Input', 'the value')}."
        # A key that takes several types fails once for each; the first says enough.
        lines.setdefault(prefix + key, prefix + text)
    return "\n".join(lines.values())


def config_of(values: Mapping[str, object], folder: Path, name: str) -> Config:
    """Check a config's keys. Its paths are relative to `folder`, and messages call it `name`."""
    try:
        config = Config.model_validate(dict(values))
    except ValidationError as error:
        problems = problems_of(error, Config).splitlines()
        raise OptionError("\n".join(f"{name}: {problem}" for problem in problems)) from None
    try:
        for role in ROLES:
            steps_for(config, role)
    except OptionError as error:
        raise OptionError(f"{name}: {error}") from None
    return config.in_folder(folder)


def load_config(path: str | Path) -> Config:
    """Read a config, as any editor may have saved it."""
    file = Path(path)
    try:
        data = file.read_bytes()
        text = data.decode("utf-16" if data.startswith(UTF_16_MARKS) else "utf-8-sig")
        values = tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise OptionError(
            f"{path} cannot be read: {error.strerror}. `sae init` writes a config."
        ) from None
    except UnicodeError:
        raise OptionError(f"{file.name} is not UTF-8. Save it as that.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise OptionError(
            f"{file.name} is not valid TOML: {error}. Text needs quotes, and a path with "
            "backslashes needs 'single' ones."
        ) from None
    return config_of(values, _folder_of(file), file.name)


def _folder_of(file: Path) -> Path:
    """The folder that a config is really in; but not the dated one of a Kubernetes ConfigMap.

    That is deleted by the next update, while the links beside it stay.
    """
    folder = file.resolve().parent
    for dated in (folder, *folder.parents):
        if dated.name.startswith("..") and (dated.parent / "..data").is_symlink():
            return dated.parent / folder.relative_to(dated)
    return folder


def with_changes(config: Config, changes: Mapping[str, object]) -> Config:
    """The same config with some keys, or keys of its sections, replaced; it is checked again."""
    values = config.model_dump(exclude_unset=True)
    for name, value in changes.items():
        if isinstance(value, dict):
            values[name] = (values.get(name) or {}) | value
        else:
            values[name] = value
    return config_of(values, config.folder, "the config")


def configured(
    path: str | Path,
    output: str | Path | None = None,
    workers: int | None = None,
    *,
    with_secrets: bool = True,
) -> Config:
    """A config with the changes that the command line and the environment make.

    Its secrets are put in force too, unless the caller must first start the server that has them.
    """
    changes: dict[str, object] = {}
    if output:
        changes["output"] = absolute(output)
    if workers is not None:
        changes["cluster"] = {"workers": workers}
    config = with_changes(load_config(path), changes)
    address = os.environ.get("DASK_SCHEDULER_ADDRESS")
    if address and not config.cluster.address:
        config = with_changes(config, {"cluster": {"address": address}})
    checked_cutoffs(config.report.cutoffs)
    checked_width_cutoffs(config.report.width_cutoffs)
    if config.work_folder == config.output_path:
        raise OptionError(
            "work_dir is confidential and the output is not: give them different folders."
        )
    if with_secrets:
        require_secrets(config)
    return config
