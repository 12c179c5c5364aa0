"""Any system as an HMnet."""

from dataclasses import replace

from qbkaldi.formats.hmnet.export import NETWORK, approximations, write_hmnet
from qbkaldi.formats.hmnet.system import HmnetFormat
from qbkaldi.model.allophones import tabulate
from qbkaldi.stages.convert import front_end
from qbkaldi.stages.convert.check import compare
from qbkaldi.stages.convert.job import Job


def write_network(job: Job) -> None:
    system = job.system()
    report = job.report
    settings = job.settings
    system = replace(system, front_end=front_end.of_source(job))
    table = job.covered(settings.back_off)
    as_it_is = isinstance(job.inputs.format, HmnetFormat) and not settings.back_off
    report.changes += write_hmnet(
        system, job.work, approximate=settings.approximate, table=None if as_it_is else table
    )
    report.approximations += approximations(table)
    report.written.append(NETWORK)
    report.comparison = compare(job.table, tabulate(HmnetFormat().read_system(job.work, None)))
    report.features = front_end.needs(job)
