// One person's rig: it keeps the records, asks oref0 every 5 minutes, and passes the answer to the pump.
"use strict";

const { HOUR, MINUTE, Pump } = require("./pump");

const AUTOSENS_EVERY = 30 * MINUTE;
const AUTOSENS_DEVIATIONS = [96, 288]; // the lower of the two ratios counts
// With fewer readings, the package's own commands leave out autosens and carbs on board.
const FEWEST_FOR_AUTOSENS = 72;
const FEWEST_FOR_CARBS = 36;
const LONGEST_TEMP = 2 * HOUR;
const LOWEST_READING_MGDL = 39; // below it, oref reads a sensor's error codes

class Rig {
  /** `library` is that of plain.js or of quick.js. */
  constructor(library, { profile, usesAutosens }) {
    this.library = library;
    this.profile = { ...library.defaults(), ...profile };
    this.usesAutosens = usesAutosens;
    this.pump = new Pump(profile.current_basal);
    this.readings = []; // {time, mgdl}
    this.meals = []; // {time, grams}
    this.autosens = { ratio: 1 };
    this.time = null;
  }

  /** Gives [U/h, bolus U, insulin on board, carbs on board, eventual mg/dL, autosens ratio, reason]. */
  step(time, cgmMgdl, carbsG, mealBolusU, lastBasalU, lastBolusU) {
    const { library, pump } = this;
    if (this.time !== null) pump.delivered(this.time, lastBasalU, lastBolusU);
    this.time = time;
    if (cgmMgdl !== null) {
      this.readings.push({ time, mgdl: Math.max(Math.round(cgmMgdl), LOWEST_READING_MGDL) });
    }
    if (carbsG > 0) this.meals.push({ time, grams: carbsG });
    pump.setBolus(time, mealBolusU);
    this.forgetOldRecords();

    library.begin(this);
    if (this.usesAutosens && time % AUTOSENS_EVERY === 0) this.updateAutosens();
    const iob = library.iob(this);
    if (!this.readings.length) {
      return [pump.rate(time), mealBolusU, iob[0].iob, null, null, this.autosens.ratio, "no reading"];
    }
    const meal = library.meal(this);
    if (this.readings.length < FEWEST_FOR_CARBS) meal.mealCOB = 0;
    const answer = library.determineBasal(this, iob, meal);
    if (answer.error) throw new Error(answer.error);
    // Without a rate, the temp that is running goes on.
    if (answer.rate !== undefined) pump.setTemp(time, answer.rate, answer.duration);
    return [
      ...[pump.rate(time), mealBolusU + (answer.units ?? 0), iob[0].iob, meal.mealCOB],
      ...[answer.eventualBG, this.autosens.ratio, answer.reason],
    ];
  }

  updateAutosens() {
    const hasEnough = this.readings.length >= FEWEST_FOR_AUTOSENS;
    const ratioOf = (deviations) => (hasEnough ? this.library.autosens(this, deviations) : 1);
    this.autosens = { ratio: Math.min(...AUTOSENS_DEVIATIONS.map(ratioOf)) };
  }

  /** Autosens looks back a day, and needs the insulin that was acting then. */
  forgetOldRecords() {
    const dayAgo = this.time - 24 * HOUR;
    const earliestActing = dayAgo - this.profile.dia * HOUR - LONGEST_TEMP;
    for (const list of [this.readings, this.meals]) dropBefore(list, dayAgo);
    for (const list of [this.pump.temps, this.pump.boluses]) dropBefore(list, earliestActing);
  }
}

function dropBefore(records, time) {
  while (records.length && records[0].time < time) records.shift();
}

module.exports = { Rig };
