// Calls the untouched package with whole records, as a real rig does. quick.js has to equal it.
"use strict";

const { HOUR } = require("./pump");

const iso = (time) => new Date(time).toISOString();

/** Newest first, as all of oref's lists are. `stamp` writes a time. */
function glucoseOf(readings, stamp) {
  // From any other device, a few equal readings are taken for a sensor that is stuck.
  const entry = ({ time, mgdl }) => ({ glucose: mgdl, date: time, dateString: stamp(time), device: "fakecgm" });
  return readings.map(entry).reverse();
}

function tempRecords({ time, rate, minutes }, stamp) {
  return [
    { _type: "TempBasalDuration", timestamp: stamp(time), "duration (min)": minutes },
    { _type: "TempBasal", timestamp: stamp(time), rate, temp: "absolute" },
  ];
}

function historyOf({ temps, boluses }) {
  const recordsOf = (each) =>
    "units" in each
      ? [{ _type: "Bolus", timestamp: iso(each.time), amount: each.units }]
      : tempRecords(each, iso);
  return [...temps, ...boluses].sort((a, b) => b.time - a.time).flatMap(recordsOf);
}

function carbsOf(meals) {
  return meals.map(({ time, grams }) => ({ created_at: iso(time), carbs: grams })).reverse();
}

/**
 * Autosens begins a day before the machine's clock, or else at the last rewind of the pump. Its
 * retrospective mode would also serve, but that takes unannounced meals for insulin resistance.
 * There are two, as it passes over the first record.
 */
function rewindsBefore(time) {
  return [0, 1].map(() => ({ _type: "Rewind", timestamp: iso(time - 24 * HOUR) }));
}

/** The package's last step, from what its first ones have found. */
function decider(load) {
  const lastGlucose = load("oref0/lib/glucose-get-last");
  const determineBasal = load("oref0/lib/determine-basal/determine-basal");
  const setTemp = load("oref0/lib/basal-set-temp");
  return ({ time, pump, autosens }, profile, glucose, iob, meal) => {
    const state = [lastGlucose(glucose), pump.currentTemp(time), iob, profile, autosens, meal];
    const [allowsMicrobolus, reservoir] = [true, undefined];
    return determineBasal(...state, setTemp, allowsMicrobolus, reservoir, new Date(time));
  };
}

function library(load) {
  const [moment, iob, meal] = ["moment", "oref0/lib/iob", "oref0/lib/meal"].map(load);
  const autosens = load("oref0/lib/determine-basal/autosens");
  const decide = decider(load);
  const profileOf = (rig) => structuredClone(rig.profile); // the package edits what it is given
  return {
    defaults: load("oref0/lib/profile").defaults,
    begin(rig) {
      moment.now = () => rig.time; // insulin that is dated after this would be dropped
    },
    iob: (rig) =>
      iob({
        history: historyOf(rig.pump),
        profile: profileOf(rig),
        clock: iso(rig.time),
        autosens: rig.autosens,
      }),
    meal: (rig) =>
      meal({
        history: historyOf(rig.pump),
        profile: profileOf(rig),
        basalprofile: rig.profile.basalprofile,
        clock: iso(rig.time),
        carbs: carbsOf(rig.meals),
        glucose: glucoseOf(rig.readings, iso),
      }),
    autosens: (rig, deviations) =>
      autosens({
        iob_inputs: {
          history: [...historyOf(rig.pump), ...rewindsBefore(rig.time)],
          profile: profileOf(rig),
        },
        basalprofile: rig.profile.basalprofile,
        carbs: carbsOf(rig.meals),
        glucose_data: glucoseOf(rig.readings, iso),
        temptargets: [],
        deviations,
      }).ratio,
    determineBasal: (rig, ...found) => decide(rig, profileOf(rig), glucoseOf(rig.readings, iso), ...found),
  };
}

module.exports = { decider, glucoseOf, library, rewindsBefore, tempRecords };
