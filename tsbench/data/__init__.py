"""Files and frames become validated series on a calendar."""

from tsbench.data.calendar import Calendar
from tsbench.data.panel import Panel

__all__ = ["Calendar", "Panel"]
