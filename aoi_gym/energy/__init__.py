"""Sources of energy: each turns a random generator and a horizon into arrival times.

A `Trace` is read by these rules. Where one changes your data, a `DataWarning` says so.

- Of the columns that tell the rows apart, the time is the one that runs in the roundest steps, so a daily table
  goes by its date and not by the time of its peak. A column named time belongs to the date just before it. If two
  tie and disagree, you are asked.
- A reading holds from its time until the next. The last one holds for the usual (median) interval.
- A packet arrives whenever the energy since the start of the window completes another `packet_size`.
- Negative readings count as zero, without a warning.
- Missing readings count as zero: empty cells, words such as `NaN` and `unavailable`, -999 and below, each EPW
  column's own code, and the numbers and words listed under `missing`.
- An interval longer than `max_gap` (1.5 usual intervals) is a gap: its reading holds for one usual interval, and
  the rest counts as zero. Raise `max_gap` for a logger that samples unevenly.
- Rows with one stamp count as one reading, their mean. If most stamps repeat, or the same stamps come again, the
  file probably holds several series, and is refused.
- Rows may be in any order, and clocks may change for summer time. A typical year, whose months come from different
  years, is read as one year.
- A counter's energy is spread evenly between its readings. It has restarted from 0 if it falls by more than half, or
  by more than a tenth to a count that one interval can add. Any other fall is noise. A column that only falls to
  restart is refused, unless `cumulative` is given.
- In a table that is aligned by spaces, a short row that ends in a mark for a missing reading lacks all later columns.
"""

from aoi_gym.energy.harvester import BuiltIn, EnergyModel, Harvester, Law, as_harvester
from aoi_gym.energy.models import Arrivals, Bursty, Poisson
from aoi_gym.energy.parsing import parse_energy
from aoi_gym.energy.tables.times import DAY, duration, spoken
from aoi_gym.energy.traces.arrays import hashes_of, inline_content
from aoi_gym.energy.traces.leaks import Exposure, exposures_of, leaks
from aoi_gym.energy.traces.recording import Recording, text_of
from aoi_gym.energy.traces.source import INLINE_NAME, INLINE_PREFIX, Source, is_local
from aoi_gym.energy.traces.trace import Trace

__all__ = ["Arrivals", "Bursty", "EnergyModel", "Poisson", "Trace"]
