"""Settings: the defaults, a user's file and command-line flags, merged and checked."""

from gflflow.config.file import Config, dump_config, read_config
from gflflow.config.resolve import as_list, defaults, named_files, resolve_config

__all__ = [
    "Config",
    "as_list",
    "defaults",
    "dump_config",
    "named_files",
    "read_config",
    "resolve_config",
]
