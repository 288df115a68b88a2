"""Small writes that must succeed in a full Redis, or nobody would learn that it is full."""

from typing import Any, TypeAlias

Command: TypeAlias = tuple[str | int, ...]

# Each command is preceded by its length.
_SCRIPT = """#!lua flags=allow-oom
local at = 1
while at <= #ARGV do
  local length = tonumber(ARGV[at])
  redis.call(unpack(ARGV, at + 1, at + length))
  at = at + length + 1
end
"""


def despite_maxmemory(client: Any, *commands: Command) -> None:
    """Run the commands as one step, even at `maxmemory`, where Redis refuses a transaction."""
    client.eval(_SCRIPT, 0, *(part for each in commands for part in (len(each), *each)))
