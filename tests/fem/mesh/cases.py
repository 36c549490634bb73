"""The meshes that these tests share."""

from pathlib import Path

FILES = Path(__file__).parent / "files"


SHAPES = [
    ("interval", "interval"),
    ("rectangle", "triangle"),
    ("rectangle", "quadrilateral"),
    ("box", "tetrahedron"),
    ("box", "hexahedron"),
]


def write_text(tmp_path, nodes, elements):
    """Write a format 2.2 file of "x y z" nodes and "type group node..." elements."""
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", len(nodes)]
    lines += [f"{10 * i} {node}" for i, node in enumerate(nodes, start=1)]
    lines += ["$EndNodes", "$Elements", len(elements)]
    for i, (code, group, *corners) in enumerate(map(str.split, elements), start=1):
        lines.append(f"{i} {code} 2 {group} 1 {' '.join(f'{n}0' for n in corners)}")
    (tmp_path / "a.msh").write_text("\n".join(map(str, [*lines, "$EndElements"])))
    return tmp_path / "a.msh"


SQUARE = ["0 0 0", "1 0 0", "1 1 0", "0 1 0"]
