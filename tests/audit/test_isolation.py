"""No deployment can select a broken part, and the audit needs no extra."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import hushsense
from hushsense.audit.setups import GAMES
from hushsense.errors import InputError
from hushsense.protocol import CIPHERS, GroupFile, LocalNetwork

PACKAGE = Path(hushsense.__file__).parent
SEAMS = {
    "SensorMachine": {"random"},
    "Endpoint": {"cipher"},
    "LocalNetwork": {"random", "broken_cipher"},
}


def nodes_outside(*allowed):
    for path in PACKAGE.rglob("*.py"):
        name = path.relative_to(PACKAGE).as_posix()
        if not name.startswith(allowed):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                yield name, node


def test_only_the_audit_command_imports_the_audit():
    importers = {
        name
        for name, node in nodes_outside("audit/")
        if isinstance(node, ast.Import | ast.ImportFrom) and "audit" in ast.unparse(node)
    }
    assert importers == {"cli/audit.py"}


def test_nothing_else_uses_the_seams():
    built = 0
    for name, node in nodes_outside("audit/", "protocol/local.py"):
        if (
            isinstance(node, ast.Call)
            and (called := ast.unparse(node.func).split(".")[-1]) in SEAMS
        ):
            assert not {keyword.arg for keyword in node.keywords} & {*SEAMS[called], None}, name
            built += 1
    assert built


@pytest.mark.parametrize("field", ["cipher", "scheme"])
def test_a_group_file_cannot_name_a_broken_part(field):
    group = LocalNetwork(3, bits=8, length=2).group
    line = f'{field} = "{getattr(group, field)}"'
    controls = {setup.control for setups in GAMES.values() for setup in setups if setup.control}
    for name in (*controls, "TransparentCipher", "hushsense.audit.broken", "clear"):
        with pytest.raises(InputError, match=field):
            GroupFile.from_text(group.to_text().replace(line, f'{field} = "{name}"'))


def test_loading_the_audit_registers_no_cipher():
    assert {type(cipher).__module__ for cipher in CIPHERS.values()} == {
        "hushsense.protocol.ciphers"
    }


def test_the_audit_runs_without_the_extras():
    script = (
        "import sys\n"
        "sys.modules.update(dict.fromkeys(['scipy', 'numba', 'matplotlib', 'pandas', 'pyarrow']))\n"
        "import hushsense.audit.exposure, hushsense.audit.loading, hushsense.network.files\n"
        "print(len(hushsense.audit.run(games=['cpa'], trials=30)))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout.strip(), done.stderr) == ("8", "")
