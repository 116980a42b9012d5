"""A page of files to sort and listen to. It needs no more than the light install."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from html import escape
from pathlib import Path
from string import Template
from urllib.parse import quote

from taer_brain.files import Name, atomic_folder, check_output_folder, write_text

EXTENSIONS = (".html", ".htm")
MARKER = ".taer-report"  # in a folder that we wrote


def media_folder(path: Path) -> Path:
    """Where the page at `path` keeps its audio and pictures."""
    folder = path.with_name(f"{path.stem}_files")
    check_output_folder(folder, overwrite=(folder / MARKER).exists())
    return folder


@contextmanager
def new_media(path: Path, sources: Collection[Name]) -> Iterator[Path]:
    """Yield where to write the page's media. They replace the old ones on success."""
    with atomic_folder(media_folder(path), overwrite=True, listed=True, sources=sources) as partial:
        (partial / MARKER).touch()
        yield partial


def write_page(
    path: Path, title: str, summary: str, heads: Sequence[str], rows: Sequence[str], sources: Collection[Name]
) -> None:
    """All are HTML. Each of `rows` holds the cells of one file."""
    template = Template(Path(__file__).with_name("report.html").read_text(encoding="utf-8"))
    table = "\n".join(f"<tr>{row}</tr>" for row in rows)
    page = template.substitute(title=title, summary=summary, heads="".join(heads), rows=table)
    write_text(path, page, overwrite=True, sources=sources)


def sorting_head(name: str, order: str | None = None) -> str:
    """`order` is "ascending" or "descending" for the column that the rows come sorted by."""
    mark = f' aria-sort="{order}"' if order else ""
    return f"<th{mark}><button>{name}</button></th>"


def name_cell(name: str, notes: Sequence[str]) -> str:
    remarks = "".join(f"<small>{escape(note)}</small>" for note in notes)
    return f'<td data-value="{escape(name)}">{escape(name)}{remarks}</td>'


def number_cell(value: float | None, form: str, beside: str = "") -> str:
    return f"<td>-{beside}</td>" if value is None else f'<td data-value="{value}">{value:{form}}{beside}</td>'


def player_cell(path: Path, kind: str, sound: str, picture: str | None = None) -> str:
    """`sound` and `picture` are names among the media of the page at `path`."""
    address = quote(f"{path.stem}_files", errors="surrogateescape")
    image = f'<img loading="lazy" alt="Spectrogram of the {kind}" src="{address}/{picture}">' if picture else ""
    return f'<td>{image}<audio controls preload="none" aria-label="{kind}" src="{address}/{sound}"></audio></td>'
