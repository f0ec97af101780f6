"""Turn device exports, public data sets and plain tables into the record.

A file becomes tables of text (sources), a format takes time-stamped entries from them (formats),
and the entries are put on one time line (clock), screened, and laid on the grid.
"""

from glucoloop.data.readers.importing import Imported, import_files, read

__all__ = ["Imported", "import_files", "read"]
