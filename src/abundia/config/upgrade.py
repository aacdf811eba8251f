"""Analysis files that an earlier release wrote, given the settings under which they repeat their result."""

from collections.abc import Mapping
from typing import Any

from abundia.config.base import listed
from abundia.config.schema import FIRST_DEFAULTS

# Every release writes these keys of [model] into each analysis that it saves, even at their defaults.
_ALWAYS_SAVED = {"estimator", "last_class", "areas", "steady_state", "recruitment"}


def upgraded(content: Mapping[str, Any]) -> Mapping[str, Any]:
    """A saved analysis that names no edition of the defaults was saved under the first."""
    model, data = content.get("model"), content.get("data")
    if not (isinstance(model, Mapping) and "format" in content and set(model) >= _ALWAYS_SAVED):
        return content
    if "defaults" in model:
        return content
    changes: dict[str, Any] = {"model": {**model, "defaults": FIRST_DEFAULTS}}
    if isinstance(data, Mapping) and "harvest_survey" in data:
        # Its blanks were left out unasked.
        surveys = [
            {"blanks": "missing", **(entry if isinstance(entry, Mapping) else {"file": entry})}
            for entry in listed(data["harvest_survey"])
        ]
        changes["data"] = {**data, "harvest_survey": surveys}
    return {**content, **changes}
