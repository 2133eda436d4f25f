"""What the installed code may import."""

import re

from support import ROOT


def test_no_installed_code_imports_tools_for_testing():
    sources = {file: file.read_text() for name in ("soroush_cs", "simulator") for file in (ROOT / name).rglob("*.py")}
    imports = re.compile(r"^\s*(from|import) (unittest|mock|pytest)\b", re.MULTILINE)
    assert sources
    assert not [file for file, source in sources.items() if imports.search(source)]
