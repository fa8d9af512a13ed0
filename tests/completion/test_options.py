import inspect
import re
import subprocess
import sys
from dataclasses import fields

import pytest

import dtucker
from dtucker.cli.commands.complete import complete as command
from dtucker.completion.options import Options
from tests.completion.samples import planted


@pytest.mark.parametrize("name", [field.name for field in fields(Options)])
def test_each_option_is_a_documented_parameter_and_a_flag(name):
    assert name in inspect.signature(dtucker.complete).parameters
    assert re.search(rf"^(\w+, )*{name}(, \w+)* : ", inspect.getdoc(dtucker.complete), re.MULTILINE)
    assert (name in {parameter.name for parameter in command.params}) == (name not in ("client", "progress"))


def test_calls_are_bound_as_the_signature_says():
    assert dtucker.complete(data=planted().data, method="bayes", rank=2).rank == (2, 2, 2)
    with pytest.raises(TypeError, match="unexpected keyword argument 'rnak'"):
        dtucker.complete(planted().data, rnak=2)
    with pytest.raises(TypeError, match="too many positional arguments"):
        dtucker.complete(planted().data, 2, "cg", "embedded")


def test_the_options_load_without_numpy():
    program = "import sys, dtucker.completion.options; print('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "False\n"
