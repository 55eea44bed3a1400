"""Ignore the tests' caps on memory: AddressSanitizer reserves terabytes of address space."""

import resource

_set_limit = resource.setrlimit


def _set_other_limit(kind, limits):
    if kind not in (resource.RLIMIT_AS, resource.RLIMIT_DATA):
        _set_limit(kind, limits)


resource.setrlimit = _set_other_limit
