"""When the scheduler goes away, so does every worker, whatever it was doing."""

import os
import signal
import subprocess
import sys
from contextlib import ExitStack, suppress

import psutil
import pytest

from support.fleets import running, wait_for

SCHEDULER = """
import sys
from lambda_admm.scheduler.backends.local.platform import open_fleet
from lambda_admm.scheduler.settings.fleet import FleetSettings
from lambda_admm.scheduler.backends.local.platform import process_platform
from support.fleets import PING, SlowSource, Spin

settings = FleetSettings(orphan_seconds=float(sys.argv[2]))
sources = [SlowSource(), SlowSource(cpu=600.0 * (sys.argv[1] == "loading"))]
platform = process_platform(settings, ["support.fleets"])
with open_fleet(sources, settings, lambda name, **fields: None, platform=platform) as fleet:
    fleet.gather(lambda shard: Spin(600.0) if shard else PING)
"""


@pytest.fixture
def busy_fleet(request):
    """Starts a scheduler with one idle worker and one busy one. Returns it, its fork server and both."""
    with ExitStack() as stack:

        def end(process):
            with suppress(psutil.NoSuchProcess):
                process.kill()

        def start(phase, orphan_seconds=30):
            scheduler = psutil.Popen(
                [sys.executable, "-c", SCHEDULER, phase, str(orphan_seconds)],
                cwd=request.config.rootpath / "tests",
                stderr=subprocess.DEVNULL,
                start_new_session=True,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            )
            stack.callback(scheduler.wait, 30)
            stack.callback(end, scheduler)
            (server,) = wait_for(scheduler.children)
            wait_for(lambda: any(worker.cpu_times().user > 0.15 for worker in server.children()))
            for process in (server, *server.children()):
                stack.callback(end, process)
            return scheduler, server, server.children()

        yield start


def all_gone(processes):
    return not any(running(process.pid) for process in processes)


@pytest.mark.parametrize("phase", ["loading", "computing"])
@pytest.mark.parametrize("sign", [signal.SIGKILL, signal.SIGINT], ids=["kill", "ctrl-c"])
def test_nothing_outlives_the_scheduler_not_even_a_frozen_worker(busy_fleet, phase, sign):
    scheduler, server, workers = busy_fleet(phase)
    workers[0].suspend()
    os.killpg(scheduler.pid, sign)
    wait_for(lambda: all_gone([scheduler, server, *workers]), 30)


@pytest.mark.parametrize("phase", ["loading", "computing"])
def test_workers_that_nothing_can_kill_leave_when_the_connection_closes(busy_fleet, phase):
    scheduler, server, workers = busy_fleet(phase)
    scheduler.suspend()
    server.kill()
    scheduler.kill()
    wait_for(lambda: all_gone(workers), 20)


def test_workers_leave_a_scheduler_that_has_only_gone_quiet(busy_fleet):
    scheduler, _, workers = busy_fleet("computing", orphan_seconds=3)
    scheduler.suspend()
    wait_for(lambda: all_gone(workers), 20)
