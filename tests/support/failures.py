"""Breaking off a training at one of its reports of progress."""


class KilledError(Exception):
    pass


def failing_at(report, error):
    reports = []

    def on_progress(progress):
        reports.append(progress)
        if len(reports) == report:
            raise error

    return on_progress
