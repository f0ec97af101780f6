// The pump that oref commands, and its log. Times are in milliseconds, and lists run oldest first.
"use strict";

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const STEP_MIN = 5;
const STEPS_PER_HOUR = 60 / STEP_MIN;
// A pump delivers a rate in pulses, and so may lag it by this much without having been overruled.
const LARGEST_PULSE_U = 0.1 + 1e-9;

class Pump {
  constructor(scheduledRate) {
    this.scheduledRate = scheduledRate;
    this.temps = []; // {time, rate, minutes}; 0 minutes cancels the one before
    this.boluses = []; // {time, units}
    this.unloggedU = 0; // basal insulin that was delivered, less what the log says
  }

  /** The temp basal that runs at `time`, in oref's form. */
  currentTemp(time) {
    const last = this.temps.at(-1);
    const left = last ? last.minutes - (time - last.time) / MINUTE : 0;
    return { temp: "absolute", rate: left > 0 ? last.rate : 0, duration: Math.max(left, 0) };
  }

  rate(time) {
    const temp = this.currentTemp(time);
    return temp.duration > 0 ? temp.rate : this.scheduledRate;
  }

  setTemp(time, rate, minutes) {
    if (this.temps.at(-1)?.time === time) this.temps.pop();
    this.temps.push({ time, rate, minutes });
  }

  setBolus(time, units) {
    if (this.boluses.at(-1)?.time === time) this.boluses.pop();
    if (units > 0) this.boluses.push({ time, units });
  }

  /** Correct the log of the step from `time`, which a safety layer or a limit may have changed. */
  delivered(time, basalU, bolusU) {
    this.setBolus(time, bolusU);
    const loggedU = this.rate(time) / STEPS_PER_HOUR;
    this.unloggedU += basalU - loggedU;
    if (Math.abs(this.unloggedU) > LARGEST_PULSE_U) {
      const correctedU = Math.max(loggedU + this.unloggedU, 0);
      this.unloggedU -= correctedU - loggedU;
      this.setTemp(time, Math.round(correctedU * STEPS_PER_HOUR * 1000) / 1000, STEP_MIN);
    }
  }
}

module.exports = { HOUR, MINUTE, Pump };
