"""What pip and the image rest on."""

import re

from tests.support.lowest import ROOT, TESTS, requirements


def plain(name):
    return name.partition("[")[0].lower().replace("_", "-")


def test_each_dependency_has_a_lower_bound_and_a_pin():
    pinned = re.findall(r"(?m)^([\w-]+)==", (ROOT / "constraints.txt").read_text())
    assert set(map(plain, requirements())) <= set(map(plain, pinned))
    assert all((ROOT / path).exists() for path in TESTS)


def test_the_image_is_pinned_and_gets_the_files_that_it_copies():
    recipe = (ROOT / "Dockerfile").read_text()
    assert re.search(r"(?m)^ARG BASE=python:\d+\.\d+\.\d+-slim-\w+$", recipe)
    assert set(re.findall(r"(?m)^FROM (\S+)", recipe)) == {"${BASE}"}
    assert re.search(r"pip install .*--constraint constraints.txt", recipe)
    sent = set(re.findall(r"(?m)^!(.*)", (ROOT / ".dockerignore").read_text()))
    copies = re.findall(r"(?m)^COPY (?!--from)(.*) \S+$", recipe)
    assert {name for names in copies for name in names.split()} == sent
