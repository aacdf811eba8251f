"""Every public function has an example in its docstring, and the example gives what it says."""

import doctest
import inspect
import shutil
import subprocess
import sys

import pytest
from models import EXAMPLES

import abundia

FUNCTIONS = [name for name in abundia.__all__ if inspect.isfunction(getattr(abundia, name))]


def example_of(name):
    return doctest.DocTestParser().get_doctest(inspect.getdoc(getattr(abundia, name)), {}, name, None, 0)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_has_an_example_that_calls_it_and_shows_a_result(name):
    statements = example_of(name).examples
    assert any(f"abundia.{name}(" in statement.source for statement in statements)
    assert any(statement.want for statement in statements)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_example_gives_what_it_says(name, tmp_path, monkeypatch):
    for example in ("otter", "herd"):
        shutil.copytree(EXAMPLES / example, tmp_path / example)
    monkeypatch.chdir(tmp_path)
    report = []
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(example_of(name), out=report.append).failed, "".join(report)


def test_result_classes_are_exported_but_not_loaded_until_used():
    script = (
        "import sys, abundia; assert 'pandas' not in sys.modules; "
        "print(*(getattr(abundia, name).kind for name in sys.argv[1:]))"
    )
    names = ["Fit", "Comparison", "Diagnosis", "Projection", "Study", "SurveyDesign"]
    kinds = subprocess.check_output([sys.executable, "-c", script, *names], text=True).split()
    assert kinds == ["fit", "comparison", "diagnosis", "projection", "study", "survey-design"]
