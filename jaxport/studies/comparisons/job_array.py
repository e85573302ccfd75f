"""The plain split of a sweep between the hosts of a job array, which never wait for each other."""

from pathlib import Path
from typing import NamedTuple

import jax

from jaxport import checks
from jaxport.errors import InputError


class Split(NamedTuple):
    """Batch i belongs to host i modulo `hosts`, which alone writes its files."""

    hosts: int = 1
    host_id: int = 0

    def owner_of(self, batch: int) -> int:
        return batch % self.hosts

    def owns(self, batch: int) -> bool:
        return self.owner_of(batch) == self.host_id


def split_of(hosts: int | None, host_id: int | None, directory: Path | None, has_executor: bool) -> Split:
    """Check `compare`'s arguments. Without an executor, their defaults are those of `jax.distributed`."""
    if has_executor:
        if hosts not in (None, 1) or host_id not in (None, 0):
            raise InputError("A cluster shares out the work by itself. Leave out hosts and host_id.")
        return Split()
    count = jax.process_count() if hosts is None else checks.whole("hosts", hosts, 1)
    if host_id is None and count != jax.process_count():
        raise InputError(f"With {count} hosts, give each its own host_id, from 0 to {count - 1}.")
    own = checks.whole("host_id", jax.process_index() if host_id is None else host_id, 0, count - 1)
    if directory is None and count > 1:
        raise InputError("Several hosts put their runs together in `out`. Give a directory that all can reach.")
    return Split(count, own)
