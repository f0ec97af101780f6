// Gives the answers of plain.js, many times as fast. Carbs on board, autosens and determine-basal
// are still the package's own code; what they call on is replaced in memory.
"use strict";

const { Insulin } = require("./insulin");
const { decider, glucoseOf, rewindsBefore } = require("./plain");
const { HOUR, MINUTE } = require("./pump");

const CARBS_COUNT_FOR = 6 * HOUR;
const TREND_LOOKS_BACK = 45 * MINUTE;
const TREND_READINGS = TREND_LOOKS_BACK / (5 * MINUTE) + 1;

function library(load) {
  function replace(name, exports) {
    const id = load.resolve(name);
    load.cache[id] = { id, filename: id, loaded: true, exports };
  }

  // Times are passed as numbers, so there is nothing to parse.
  replace("moment-timezone", (time) => time);
  const [calculate, treatmentsOf] = ["calculate", "history"].map((each) => load(`oref0/lib/iob/${each}`));
  // The lists that these two would make of the pump's history are passed ready made.
  replace("oref0/lib/iob/history", ({ history, clock }) => history.sumsAsOf(clock));
  replace("oref0/lib/meal/history", ({ carbs }) => carbs);
  replace("oref0/lib/iob", ({ clock }, _, sumsAt) => sumsAt(clock.getTime()));
  // The schedule has one rate, which the package rounds.
  load("oref0/lib/profile/basal").basalLookup = ([{ rate }]) => Math.round(rate * 1000) / 1000;
  const recentCarbs = load("oref0/lib/meal/total");
  const autosens = load("oref0/lib/determine-basal/autosens");
  const decide = decider(load);

  const mealEntry = ({ time, grams }) => ({ timestamp: time, carbs: grams, nsCarbs: grams });
  return {
    defaults: load("oref0/lib/profile").defaults,
    begin(rig) {
      rig.insulin ??= new Insulin(rig, calculate, treatmentsOf);
    },
    iob: (rig) => rig.insulin.forecast(rig.time, rig.autosens.ratio),
    meal({ time, meals, readings, profile, insulin }) {
      const recent = meals.filter((each) => each.time > time - CARBS_COUNT_FOR);
      const since = Math.min(recent[0]?.time ?? time, time - TREND_LOOKS_BACK);
      // It reads up to two readings from before that.
      const read = readings.slice(Math.max(readings.findLastIndex((each) => each.time < since) - 1, 0));
      const inputs = {
        treatments: recent.map(mealEntry),
        profile: { ...profile },
        basalprofile: profile.basalprofile,
        pumphistory: {
          // After its first meal, the package leaves the clock at that meal's earliest reading.
          sumsAsOf: (clock) => insulin.past(clock?.getTime() ?? time),
        },
        glucose: glucoseOf(read, Number),
      };
      return recentCarbs(inputs, new Date(time));
    },
    autosens({ time, meals, readings, profile, insulin, pump }, deviations) {
      const history = Object.assign(rewindsBefore(time), { sumsAsOf: () => insulin.past(time) });
      const boluses = pump.boluses.map((each) => ({ timestamp: each.time, bolus: each.units }));
      return autosens({
        iob_inputs: { history, profile: { ...profile } },
        basalprofile: profile.basalprofile,
        carbs: [...meals.map(mealEntry).reverse(), ...boluses.reverse()],
        glucose_data: glucoseOf(readings, Number),
        temptargets: [],
        deviations,
      }).ratio;
    },
    determineBasal: (rig, ...found) =>
      decide(rig, { ...rig.profile }, glucoseOf(rig.readings.slice(-TREND_READINGS), Number), ...found),
  };
}

module.exports = { library };
