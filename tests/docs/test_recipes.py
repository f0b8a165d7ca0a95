"""Each recipe of docs/recipes.md, written into the file at the top of that page."""

import re
import tomllib

import pytest
from oracle import ROOT

import rigor

_SECTIONS = re.findall(r"^#+ ([^\n]*)\n.*?^```toml\n(.*?)^```", (ROOT / "docs/recipes.md").read_text(), re.S | re.M)
RECIPES = {title: tomllib.loads(text) for title, text in _SECTIONS if not text.startswith("#")}  # or a whole file
CART = RECIPES["Recipes"]


def changed(lines):
    return CART | {key: CART.get(key, {}) | new if isinstance(new, dict) else new for key, new in lines.items()}


@pytest.mark.parametrize("title", RECIPES)
def test_a_recipe_is_proved(title):
    problem = rigor.Problem(**changed(RECIPES[title]))
    result = rigor.verify(problem, jobs=1)
    assert (result.verdict, problem.warnings) == ("safe", ())
    assert rigor.check(result.certificate, problem=problem, jobs=1).accepted
