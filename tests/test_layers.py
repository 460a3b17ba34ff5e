import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name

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


def modules():
    """Each module's syntax tree, by its name, with its imports made absolute."""
    found = {}
    for folder, package in (("isc_opt", "isc_opt"), ("app", "isc_opt.app")):
        for path in (ROOT / folder).rglob("*.py"):
            parts = path.relative_to(ROOT / folder).with_suffix("").parts
            tree = ast.parse(path.read_text(encoding="utf-8"))
            for node in ast.walk(tree):
                if isinstance(node, ast.ImportFrom):
                    relative = "." * node.level + (node.module or "")
                    node.module = resolve_name(relative, ".".join((package, *parts[:-1])))
            found[".".join((package, *parts)).removesuffix(".__init__")] = tree
    return found


def imported(tree, known):
    """Wherever the import stands: in a function, or under TYPE_CHECKING."""
    names = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            inner = (f"{node.module}.{alias.name}" for alias in node.names)
            names |= {name if name in known else node.module for name in inner}
    return names & known.keys()


def test_no_import_cycle_not_even_for_the_type_checker():
    known = modules()
    graph = {name: imported(tree, known) for name, tree in known.items()}
    assert "isc_opt.control.ports" in graph["isc_opt.control.entries"]
    TopologicalSorter(graph).prepare()  # raises an error that lists a cycle


def test_the_records_lie_below_every_stage():
    known = modules()
    reached = {
        other.split(".")[2]
        for name, tree in known.items()
        if name.startswith("isc_opt.control.records.")
        for other in imported(tree, known)
        if other.startswith("isc_opt.control.")
    }
    assert reached and reached <= {"records", "interface", "build", "calibration", "tuning"}
