"""Turn device exports, public data sets and plain tables into the record.

A file becomes tables of text (sources), a format takes time-stamped entries from them (formats),
and the entries are put on one time line (clock), screened, and laid on the grid.

Our rules for turning entries into rows:

- "Low" and "High" count as 40 and 400 mg/dL, and 1 mmol/L is 18.016 mg/dL. If a file names no unit,
  a median of 25 or less is mmol/L and one of 36 or more is mg/dL, with a warning. Values that
  contradict the stated unit are refused. A unit on each row is followed.
- The order of day and month is told by a day above 12. Failing that it is assumed, with a warning,
  from dotted dates or where only one order gives an unbroken record.
- Unicode is detected, and other text is read as cp1252. Another code page matters only for
  translated words.
- A reading takes the nearest row, or one up to 3 minutes away where that keeps an even series
  unbroken. Of several, the nearest is kept. Where two devices overlap, one is used; if they differ
  by a median of over 25 mg/dL they are refused as two people's. Nothing is interpolated.
- `cgm_interval_min` is the median spacing of the 25 readings around, as 5, 10 or 15.
- Insulin and carbs go to the step in which they fall. Rates and extended boluses are divided
  exactly, so totals are kept. Equal entries within 10 seconds are copies, and count once.
- No entry means 0 while the file shows a pump or a diary in use, with pauses of up to 3 days.
  Otherwise it means unknown.
- A few entries over 180 days from all others have a wrong date and are dropped. If much data lies
  beyond such a void, it is kept and the void gets no rows.
- Dropped as implausible are sensor glucose outside 13 to 650 mg/dL, basal rates outside 0 to 35
  U/h, boluses outside 0 to 100 U, carbs outside 0 to 500 g, and heart rates outside 25 to 250 bpm.
- With a time zone, both passes through the hour that repeats in autumn are kept. They are told
  apart by the order of the rows, by Dexcom's transmitter time, or else as the split that gives the
  smoothest curve. Doses in that hour go to the first pass unless their order shows otherwise.
"""

from glucoloop.data.readers.importing import Imported, import_files, read

__all__ = ["Imported", "import_files", "read"]
