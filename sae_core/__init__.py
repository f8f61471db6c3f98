"""Small area estimation in memory."""

from sae_core.area_level import *  # noqa: F403
from sae_core.data import *  # noqa: F403
from sae_core.design_based import *  # noqa: F403
from sae_core.errors import DataError, FitError, OptionError, SaeError, SaeWarning  # noqa: F401
from sae_core.indirect import *  # noqa: F403
from sae_core.results import Result  # noqa: F401
from sae_core.unit_level import *  # noqa: F403
