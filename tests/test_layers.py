import ast

from conftest import ROOT

LAYERS = [
    {"machine", "blocks"},
    {"references"},
    {"control"},
    {"simulation", "logs"},
    {"export"},
    {"verification"},
    {"campaigns"},
    {"report"},
    {"jobs"},
    {"cli", "app"},
]


def height(package):
    """The private helper modules lie below every package."""
    return (
        -1
        if package.startswith("_")
        else next(i for i, names in enumerate(LAYERS) if package in names)
    )


def test_imports_point_one_way():
    files = [
        (p.relative_to(ROOT / "isc_opt").parts[0], p) for p in (ROOT / "isc_opt").rglob("*.py")
    ]
    files = [(package, path) for package, path in files if not package.startswith("__")]
    upward = [
        f"{path.name} imports {node.module}"
        for package, path in [*files, *(("app", path) for path in (ROOT / "app").rglob("*.py"))]
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("isc_opt.")
        if height(node.module.split(".")[1]) > height(package)
    ]
    assert len(files) > 50
    assert upward == []
