"""Elastic jobs, and jobs that are slower on more servers than they need. Only a run that has any imports this.

The rest of the scheduler sees an elastic job as a rigid one of its present size. `Flexible` works before and after the
usual decisions of a step. Until the step ends every seat is tentative, so it may undo some of them at no cost.
"""

from .driver import Flexible

__all__ = ["Flexible"]
