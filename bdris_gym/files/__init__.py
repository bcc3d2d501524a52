"""Users' files: reading them as people save them, checking them, and writing them."""

from .blockage_trace import load_blockage_trace, trace_files
from .codebook_file import check_codebook_path, codebook_bytes, most_codewords, save_codebook_file

__all__ = [
    "check_codebook_path",
    "codebook_bytes",
    "load_blockage_trace",
    "most_codewords",
    "save_codebook_file",
    "trace_files",
]
