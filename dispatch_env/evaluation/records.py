"""What `simulate` returns: a row for each job."""

import numpy as np
from numpy.lib import recfunctions

from dispatch_env.engine.compiling.record import Array
from dispatch_env.evaluation.statistics import Statistics
from dispatch_env.workload import Workload


def job_records(statistics: Statistics, workload: Workload) -> Array:
    """Return the job records in arrival order, with the fields that the scenario gives sense."""
    scenario, trace = workload.scenario, workload.trace
    records, dedicated = statistics.records, statistics.dedicated_records
    if scenario.dedicated_rate:
        records = np.concatenate([records, dedicated[dedicated["dedicated"]]])
        records = records[np.argsort(records["arrival"], kind="stable")]
    used = {
        "service_time": any(kind.size_factor != 1 for kind in scenario.servers),
        "batch": trace is None and scenario.arrivals.batch is not None,
        "blocked": any(kind.capacity for kind in scenario.servers),
        "dedicated": scenario.dedicated_rate > 0,
    }
    fields = [name for name in records.dtype.names or () if used.get(name, True)]
    return np.asarray(recfunctions.repack_fields(records[fields]))
