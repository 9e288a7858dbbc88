"""Remembers the signatures of DoFn methods, for the jobs that tests run in this process.

Beam inspects all thirty methods of each DoFn a dozen times, which is half of a tiny job. Tests
marked `stock_beam` run without this, as do jobs in subprocesses, such as the README's.
"""

import types

import pytest
from apache_beam.transforms import core

_inspect_anew = core.get_function_args_defaults  # no test runs if this moves
_known = {}


def _remembered(function):
    if not isinstance(function, types.MethodType):
        return _inspect_anew(function)
    if function.__func__ not in _known:
        _known[function.__func__] = _inspect_anew(function)
    return tuple(map(list, _known[function.__func__]))


@pytest.fixture(autouse=True)
def remembered_signatures(request):
    with pytest.MonkeyPatch.context() as patch:
        if not request.node.get_closest_marker("stock_beam"):
            patch.setattr(core, "get_function_args_defaults", _remembered)
        yield
