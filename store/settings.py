"""The service's settings. Each is read from the environment as TOMOLEX_ and its name in capitals."""

import json
import re
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import unquote, urlsplit

from pydantic import AfterValidator, ByteSize, Field, SecretStr, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

from store.errors import ServiceError

PREFIX = "TOMOLEX_"
GIB = 2**30
YEAR = 365 * 86_400
# A scan of 100 GB passes, and so does its volume in float32.
LARGEST_FILE = 512 * GIB

Size = Annotated[ByteSize, Field(gt=0)]
Seconds = Annotated[float, Field(gt=0, le=YEAR)]
Place = Annotated[Path, AfterValidator(lambda path: path.expanduser().resolve())]


class SlabSettings(BaseSettings):
    """What the library reads too, so that it cuts a volume as a worker does."""

    model_config = SettingsConfigDict(
        env_prefix=PREFIX, env_ignore_empty=True, frozen=True, hide_input_in_errors=True
    )

    job_memory: Size = Field(
        ByteSize(8 * GIB), description="Memory that one worker may use for a job. Volumes are cut to fit it."
    )


class Settings(SlabSettings):
    data: Place = Field(
        Path("tomolex-data"),
        description="Folder for scratch files and caches, and by default for the database and artifacts.",
    )
    database_url: str | None = Field(
        None, repr=False, description="postgresql://user:password@host/name; by default SQLite in `data`."
    )
    broker_url: str | None = Field(
        None, repr=False, description="redis://:password@host:port; `tomolex serve` starts its own without."
    )
    artifacts_url: str | None = Field(
        None, description="A folder, or s3://bucket/prefix; by default a folder in `data`."
    )
    source_folders: Annotated[tuple[Place, ...], NoDecode] = Field(
        (), description="Folders in which members may register scans by path, with colons between them."
    )
    admin_key: SecretStr | None = Field(None, description="An admin key; a new one replaces the one before.")
    api_key: SecretStr | None = Field(
        None, description="The clients' key. Without `admin_key`, one that no service made serves as that."
    )

    max_file_size: Size = Field(ByteSize(LARGEST_FILE), description="Largest upload, and largest result.")
    member_quota: Size | None = Field(None, description="Storage for each member's files; by default any.")
    job_seconds: Seconds = Field(86_400, description="Time for a job, or for one slab of a volume.")
    inspect_memory: Size = Field(ByteSize(4 * GIB), description="Memory for reading or converting a file.")
    inspect_seconds: Seconds = Field(
        60, description="Time for reading or converting a file, and as much again for each GiB."
    )
    max_queued_jobs: int = Field(1000, ge=1, description="Unfinished jobs that one member may have.")
    requests_per_second: float = Field(
        500, gt=0, le=1e9, description="Rate for one key at one API process; bursts may be twice this."
    )

    cores: int | None = Field(
        None, ge=1, description="Cores that one machine's workers share; by default all that they may use."
    )
    lease_seconds: float = Field(
        20, ge=1, le=86_400, description="How long a worker may be silent before another takes its job."
    )
    max_attempts: int = Field(5, ge=1, description="Workers that a job may lose before it fails.")
    collect_seconds: Seconds = Field(
        3600, description="How long unused bytes, cached copies and the slabs of ended jobs are kept."
    )
    upload_seconds: Seconds = Field(86_400, description="How long an upload that broke off can be resumed.")
    silence_seconds: Seconds = Field(60, description="How long a client may fall silent while it sends.")
    call_seconds: float = Field(
        15, ge=1, le=3600, description="How long PostgreSQL, the broker or S3 may take to answer."
    )
    log_level: Literal["info", "warning", "error"] = Field("info", description="The least that is logged.")
    log_format: Literal["json", "text"] | None = Field(
        None, description="By default text on a terminal, and JSON lines elsewhere."
    )

    @field_validator("source_folders", mode="before")
    @classmethod
    def _split_folders(cls, value: Any) -> Any:
        if not isinstance(value, str):
            return value
        if value.lstrip().startswith("["):  # as `environment` writes it
            return json.loads(value)
        # Only before another path, or "/scans,old" would open "/scans".
        parts = re.split(r"""[:,\n](?=\s*(?:["']?(?:\.{0,2}/|~)|$))""", value)
        return [name for part in parts if (name := part.strip().strip("\"'"))]

    @field_validator("admin_key", "api_key")
    @classmethod
    def _fits_a_header(cls, key: SecretStr | None) -> SecretStr | None:
        if key and not all("!" <= letter <= "~" for letter in key.get_secret_value()):
            raise ValueError("use only ASCII letters, digits and punctuation, with no spaces")
        return key

    @field_validator("database_url")
    @classmethod
    def _known_database(cls, url: str | None) -> str | None:
        if url and not url.startswith(
            ("postgresql://", "postgres://", "postgresql+psycopg://", "sqlite:///")
        ):
            raise ValueError("give postgresql://user:password@host/name or sqlite:///path")
        return url

    @field_validator("broker_url")
    @classmethod
    def _known_broker(cls, url: str | None) -> str | None:
        if url and not url.startswith(("redis://", "rediss://", "redis+socket://")):
            raise ValueError("give a redis://, rediss:// or redis+socket:// address")
        return url

    @field_validator("artifacts_url")
    @classmethod
    def _known_artifacts(cls, url: str | None) -> str | None:
        if url and "://" in url and not url.startswith(("s3://", "file://")):
            raise ValueError("give a folder, file:///path or s3://bucket/prefix")
        return url

    def artifact_folder(self) -> Path | None:
        """None with S3."""
        url = self.artifacts_url or str(self.data / "artifacts")
        if url.startswith("s3://"):
            return None
        return Path(unquote(urlsplit(url).path) if url.startswith("file://") else url).resolve()

    def require_broker(self) -> str:
        if not self.broker_url:
            raise ServiceError(
                "invalid_input", "give Redis's address, or use `tomolex serve`", f"{PREFIX}BROKER_URL"
            )
        return self.broker_url

    def environment(self) -> dict[str, str]:
        """The variables from which a child process reads these settings, less the admin key."""
        values = self.model_dump(mode="json") | {"api_key": None, "admin_key": None}
        values["source_folders"] = json.dumps(values["source_folders"])
        # An empty variable counts as unset, and hides any that the child would inherit.
        return {PREFIX + name.upper(): "" if value is None else str(value) for name, value in values.items()}
