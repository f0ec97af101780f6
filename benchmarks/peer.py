"""How the benchmarks measure, and simglucose's speed, which they give ratios to."""

import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

import psutil


class Cost(NamedTuple):
    seconds: float  # on the clock
    peak_mb: float  # of all its processes together; a shared page counts once
    driver_peak_mb: float


def measure_command(*arguments: object) -> Cost:
    """Run the glucoloop command, and watch its memory."""
    start, peak, driver_peak = time.perf_counter(), 0, 0
    command = [sys.executable, "-m", "glucoloop", *map(str, arguments)]
    driver = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while True:
        looked = time.process_time()
        with suppress(psutil.Error):
            sizes = [each.memory_full_info().pss for each in (driver, *driver.children(True))]
            peak, driver_peak = max(peak, sum(sizes)), max(driver_peak, sizes[0])
        with suppress(psutil.TimeoutExpired):
            # Looking is slow, and would otherwise take much of a core from the workers.
            status = driver.wait(max(40 * (time.process_time() - looked), 0.1))
            break
    if status:
        raise subprocess.CalledProcessError(status, command)
    return Cost(time.perf_counter() - start, peak / 1e6, driver_peak / 1e6)


def cpu_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The best of `repeats`, in this process's CPU time, so that other load matters little."""
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        seconds.append(time.process_time() - start)
    return min(seconds)


def simglucose_patient_days_per_s() -> float:
    """One adult for a day with three meals, under simglucose's own basal-bolus controller."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from simglucose.actuator.pump import InsulinPump
        from simglucose.controller.basal_bolus_ctrller import BBController
        from simglucose.patient.t1dpatient import T1DPatient
        from simglucose.sensor.cgm import CGMSensor
        from simglucose.simulation.env import T1DSimEnv
        from simglucose.simulation.scenario import CustomScenario

    env = T1DSimEnv(
        T1DPatient.withName("adult#001"),
        CGMSensor.withName("GuardianRT", seed=1),  # its 5-minute sensor, and so its fastest
        InsulinPump.withName("Insulet"),
        CustomScenario(datetime(2024, 1, 1), [(7, 40), (14, 90), (21, 60)]),
    )
    controller = BBController()

    def one_day() -> None:
        step = env.reset()
        for _ in range(288):
            step = env.step(controller.policy(step[0], step[1], step[2], **step[3]))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return 1 / cpu_seconds(one_day, repeats=2)
