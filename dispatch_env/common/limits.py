"""How large an input may be. Each limit lies far above real use, and is checked before the work."""

SERVERS = 1_000_000
CORES = 100_000  # of one server
CAPACITY = 1_000_000
JOB_CLASSES = 100_000
DEADLINES = 100_000  # of all classes together
SERVER_CLASS_PAIRS = 100_000_000  # server tables times job classes
MEAN_BATCH = 10_000
DEDICATED_JOBS = 1_000_000  # for each that is dispatched
BREAKDOWNS = 100_000  # of one server, for each job
LEVELS = 1_000_000  # of a profile
BURSTS = PERIODS = INTERVALS = 100_000  # for each job

JOBS = 10**15  # counted, or left out to warm up
ENVS = 1_048_576
QUEUES = 50_000_000  # envs times servers
RECORDED_JOBS = 100_000_000

SCENARIO_BYTES = 64 * 2**20
NESTING = 64

TRACE_LINES = 100_000_000
TRACE_BYTES = 32 * 2**30  # unpacked; it is read in blocks
LINE_BYTES = 16 * 2**20
COLUMNS = 16_384
CLASSES = 1000
ARCHIVE_FILES = 100_000
WHOLE_FILE_BYTES = 2 * 2**30  # of a pipe, a workbook, or a packed zip or Parquet file
EXPANSION, EXPANSION_FROM = 200, 128 * 2**20  # unpacked over packed, from so many bytes on


def in_words(size: int) -> str:
    """Return a limit on bytes as the docs write it."""
    return f"{size // 2**30} GiB" if size >= 2**30 else f"{size // 2**20} MiB"
