"""Every public function, class and method says what it takes and gives, and is in the generated reference."""

import inspect
import re

import griffe
import pytest
from support import ROOT

import jaxport as jp
import jaxport.extend as jx

# Longer than `Problem | Sequence[Problem] | Mapping[str, Problem]`, a type is better read by its name.
LONGEST_TYPE = 80


def public_objects(module, prefix):
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from public_objects(value, f"{prefix}.{name}")
            continue
        if not callable(value):
            continue
        yield pytest.param(value, id=f"{prefix}.{name}")
        for attribute, member in vars(value).items() if inspect.isclass(value) else ():
            is_public = not attribute.startswith("_") or attribute in ("__len__", "__getitem__")
            is_field = attribute in getattr(value, "__dataclass_fields__", ())
            if (
                is_public
                and not is_field
                and (inspect.isfunction(member) or isinstance(member, classmethod | property))
            ):
                yield pytest.param(getattr(value, attribute), id=f"{prefix}.{name}.{attribute}")


@pytest.mark.parametrize("public", [*public_objects(jp, "jp"), *public_objects(jx, "jx")])
def test_a_docstring_gives_each_argument_and_what_comes_back(public):
    summary, *sections = griffe.Docstring(public.__doc__).parse("google", warnings=False)
    assert summary.value.partition("\n")[0].endswith(".")
    if isinstance(public, property) or public in (jp.InputError, jp.JaxportWarning):
        return
    signature = inspect.signature(public)
    kinds = {section.kind.value: section.value for section in sections}
    described = {x.name.lstrip("*") for kind in ("parameters", "attributes") for x in kinds.get(kind, ())}
    assert {name for name in signature.parameters if name != "self" and not name.startswith("_")} <= described
    if not inspect.isclass(public):
        assert ("returns" in kinds) == (signature.return_annotation not in (None, "None"))
        assert "raises" in kinds or "raise " not in inspect.getsource(public)
    assert all(len(inspect.formatannotation(x.annotation)) <= LONGEST_TYPE for x in signature.parameters.values())


def test_the_reference_lists_every_public_name():
    page = (ROOT / "docs/reference/python.md").read_text(encoding="utf-8")
    listed = re.findall(r"^::: (\S+)", page, re.MULTILINE)
    assert sorted(listed) == sorted(f"{module.__name__}.{name}" for module in (jp, jx) for name in module.__all__)
