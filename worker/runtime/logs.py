"""Logs on standard error: JSON lines for machines, or text for a terminal."""

import json
import logging
import sys
from datetime import UTC, datetime

from store.settings import Settings

# What a log call may pass as `extra`.
FIELDS = ("job", "step", "attempt", "member", "method", "route", "status", "seconds", "code")


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "pid": record.process,
            "message": record.getMessage(),
            **_extras(record),
        }
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line)


class _Text(logging.Formatter):
    def formatMessage(self, record: logging.LogRecord) -> str:  # noqa: N802
        # Messages can quote users' text, which must not steer the terminal.
        message = "".join(letter if letter.isprintable() else " " for letter in record.message)
        extras = "".join(f" {name}={value}" for name, value in _extras(record).items())
        return f"{self.formatTime(record, '%H:%M:%S')} {record.levelname.lower():7} {message}{extras}"


def _extras(record: logging.LogRecord) -> dict[str, object]:
    return {name: value for name in FIELDS if (value := getattr(record, name, None)) is not None}


def start_logging(settings: Settings) -> None:
    style = settings.log_format or ("text" if sys.stderr.isatty() else "json")
    handler = logging.StreamHandler()
    handler.setFormatter(_Json() if style == "json" else _Text())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    logging.raiseExceptions = False  # a log on a full disk must not stop the work
    for package in ("app", "store", "tomolex", "worker"):
        logging.getLogger(package).setLevel(settings.log_level.upper())
