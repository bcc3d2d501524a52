"""Users' files: reading them as people save them, checking them, and writing them."""

from .blockage_trace import as_once_played, load_blockage_trace
from .codebook_file import check_codebook_path, codebook_bytes, most_codewords, save_codebook_file
from .trace_source import split_source, trace_files

__all__ = [
    "as_once_played",
    "check_codebook_path",
    "codebook_bytes",
    "load_blockage_trace",
    "most_codewords",
    "save_codebook_file",
    "split_source",
    "trace_files",
]
