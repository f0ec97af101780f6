// One person's insulin on board, from remembered answers of the package.
//
// The package turns each temp basal into pulses of 0.05 U above or below the schedule, and then
// evaluates its curve for every pulse and every moment that it asks about. Here it does each once.
"use strict";

const { tempRecords } = require("./plain");
const { HOUR, MINUTE } = require("./pump");

const DAY = 24 * HOUR;
const FORECAST_MIN = 240;
const MOST_REMEMBERED = 2000;

/** Doses in the order of time, which can be summed at any whole minute. */
class Doses {
  constructor(curve) {
    this.curve = curve;
    this.times = [];
    this.minutes = []; // rounded as the package rounds a dose's age
    this.units = [];
  }

  add(time, units) {
    this.times.push(time);
    this.minutes.push(-Math.round(-Math.trunc(time) / MINUTE) | 0);
    this.units.push(units);
  }

  /** `share` is a column of the curve. */
  sum(share, time) {
    const { minutes, times, units } = this;
    const [now, end] = [(time / MINUTE) | 0, countUpTo(times, time)];
    let total = 0;
    for (let i = countUpTo(times, time - this.curve.duration); i < end; i++) {
      total += units[i] * share[now - minutes[i]];
    }
    return total;
  }
}

function countUpTo(sorted, limit) {
  let low = 0;
  for (let high = sorted.length; low < high; ) {
    const middle = (low + high) >> 1;
    if (sorted[middle] <= limit) low = middle + 1;
    else high = middle;
  }
  return low;
}

function remember(memory, key, value) {
  if (memory.size >= MOST_REMEMBERED) memory.clear();
  memory.set(key, value);
}

const roundedActivity = (value) => Math.round(value * 10_000) / 10_000;

/** What the package's `iob` would say of some lists of doses. */
class Acting {
  constructor(curve, lists) {
    this.curve = curve;
    this.lists = lists;
  }

  sum(share, time) {
    let total = 0;
    for (const doses of this.lists) total += doses.sum(share, time);
    return total;
  }

  activity(time) {
    return roundedActivity(this.sum(this.curve.activity, time));
  }

  iob(time) {
    return Math.round(this.sum(this.curve.onBoard, time) * 1000) / 1000;
  }
}

class Insulin {
  /** `calculate` and `treatmentsOf` are the package's iob/calculate and iob/history. */
  constructor({ pump, profile }, calculate, treatmentsOf) {
    Object.assign(this, { pump, profile, treatmentsOf, pulsesByShape: new Map(), settled: new Map() });
    const unit = { insulin: 1, date: 0 };
    const points = Array.from({ length: Math.ceil(profile.dia * 60) + 1 }, (_, age) =>
      calculate(unit, new Date(age * MINUTE), profile.curve, profile.dia, undefined, profile),
    );
    this.curve = {
      duration: profile.dia * 60 * 60 * 1000,
      activity: Float64Array.from(points, (each) => each.activityContrib),
      onBoard: Float64Array.from(points, (each) => each.iobContrib),
    };
  }

  /** Of all that was given by `now` and acts from `since` on, against the schedule times `ratio`. */
  acting(since, now, ratio) {
    const [pulses, boluses] = [new Doses(this.curve), new Doses(this.curve)];
    const earliest = since - this.curve.duration;
    const { temps } = this.pump;
    const first = Math.max(temps.findLastIndex((each) => each.time <= earliest), 0);
    for (let place = first; place < temps.length && temps[place].time <= now; place++) {
      this.addPulses(pulses, temps[place], this.minutesRun(place, now), ratio);
    }
    for (const { time, units } of this.pump.boluses) {
      if (time <= now && time > earliest) boluses.add(time, units);
    }
    return new Acting(this.curve, [pulses, boluses]);
  }

  /** A function of a moment: `iob` and `activity` then, against the schedule, of the log up to `now`. */
  past(now) {
    // How the pulses of a temp are spaced is known only once it has ended.
    const settledUntil = this.pump.temps.findLast((each) => each.time <= now)?.time ?? now;
    let [since, acting] = [Infinity, null];
    return (time) => {
      const isSettled = time < settledUntil;
      let sums = isSettled && this.settled.get(time / MINUTE);
      if (sums) return sums;
      if (time < since) {
        since = Math.min(time, settledUntil) - HOUR;
        acting = this.acting(since, now, 1);
      }
      sums = [{ iob: acting.iob(time), activity: acting.activity(time) }];
      if (isSettled) remember(this.settled, time / MINUTE, sums);
      return sums;
    };
  }

  /** The package's `iob`, with only the fields that determine-basal reads. */
  forecast(now, ratio) {
    const { temps, boluses } = this.pump;
    const [acting, withheld] = [this.acting(now, now, ratio), new Doses(this.curve)];
    if (temps.length || boluses.length) {
      this.addPulses(withheld, { time: now + MINUTE, rate: 0 }, FORECAST_MIN, ratio);
    }
    const ticks = [];
    for (let time = now; time < now + FORECAST_MIN * MINUTE; time += 5 * MINUTE) {
      const activity = acting.sum(this.curve.activity, time);
      const withZeroTemp = activity + withheld.sum(this.curve.activity, time);
      ticks.push({
        activity: roundedActivity(activity),
        iobWithZeroTemp: { activity: roundedActivity(withZeroTemp) },
      });
    }
    const place = temps.findLastIndex((each) => each.minutes > 0);
    const last = temps[place];
    Object.assign(ticks[0], {
      iob: acting.iob(now),
      lastBolusTime: boluses.at(-1)?.time ?? 0,
      lastTemp: last ? { date: last.time, rate: last.rate, duration: this.minutesRun(place, now) } : { date: 0 },
    });
    return ticks;
  }

  /** A temp ends at the next. The package takes the running one to end a minute from now. */
  minutesRun(place, now) {
    const { temps } = this.pump;
    const end = Math.min(temps[place + 1]?.time ?? Infinity, now + MINUTE);
    return Math.min(temps[place].minutes, (end - temps[place].time) / MINUTE);
  }

  addPulses(doses, temp, minutes, ratio) {
    const memo = ratio === 1 ? "asScheduled" : "adjusted";
    if (temp[memo]?.minutes !== minutes || temp[memo].ratio !== ratio) {
      temp[memo] = this.pulses(temp, minutes, ratio);
    }
    const { offsets, units } = temp[memo];
    for (const offset of offsets) doses.add(temp.time + offset, units);
  }

  pulses({ time, rate }, minutes, ratio) {
    const toMidnight = DAY - (time % DAY); // where the package splits a temp
    const shape = `${rate} ${minutes} ${ratio} ${toMidnight < minutes * MINUTE ? toMidnight : ""}`;
    if (!this.pulsesByShape.has(shape)) {
      const found = this.treatmentsOf({
        history: tempRecords({ time, rate, minutes }, Number),
        profile: this.profile,
        clock: time + minutes * MINUTE,
        autosens: { ratio },
      }).filter((each) => each.insulin);
      const offsets = found.map((each) => each.date - time);
      remember(this.pulsesByShape, shape, { minutes, ratio, offsets, units: found[0]?.insulin });
    }
    return this.pulsesByShape.get(shape);
  }
}

module.exports = { Insulin };
