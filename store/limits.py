"""The readers' limits as settings. They stand apart from the rest, as they import the readers."""

from pydantic import Field
from pydantic_settings import BaseSettings, SettingsConfigDict

from core.formats import Limits
from store.settings import LARGEST_FILE, PREFIX


class LimitSettings(BaseSettings, Limits):
    model_config = SettingsConfigDict(env_prefix=PREFIX, env_ignore_empty=True)

    max_expanded_bytes: int = Field(
        LARGEST_FILE, ge=1, description=Limits.model_fields["max_expanded_bytes"].description
    )
