"""Remembers the signatures of DoFn methods, for the jobs that tests run in this process.

Beam inspects all thirty methods of each DoFn a dozen times, which is half of a tiny job. Jobs
in subprocesses, such as the README's and those on Flink and Spark, run without this.
"""

import types

import pytest
from apache_beam.transforms import core


@pytest.fixture(scope="session", autouse=True)
def remembered_signatures():
    inspect_anew, known = core.get_function_args_defaults, {}

    def remembered(function):
        if not isinstance(function, types.MethodType):
            return inspect_anew(function)
        if function.__func__ not in known:
            known[function.__func__] = inspect_anew(function)
        return tuple(map(list, known[function.__func__]))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(core, "get_function_args_defaults", remembered)
        yield
