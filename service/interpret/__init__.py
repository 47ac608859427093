"""From a survey and the operator's logs to an answer. See docs/interpretation.md."""

from service.interpret.job import Findings, Job, run_job
from service.interpret.output import summary, write_findings
from service.interpret.rock import RockChoice

__all__ = ["Findings", "Job", "RockChoice", "run_job", "summary", "write_findings"]
