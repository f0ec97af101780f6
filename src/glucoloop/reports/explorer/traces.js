"use strict";
// Unpack what packing.py packed, and put steps and values into words.

const STEPS_PER_HOUR = 12;
const STEPS_PER_DAY = 24 * STEPS_PER_HOUR;
const STEP_MIN = 60 / STEPS_PER_HOUR;
const UNKNOWN = 2 ** 24;
const LOWEST_EXPONENT = -300;
const MANTISSAS = 9000;

const byId = (id) => document.getElementById(id);
const content = JSON.parse(byId("explorer-content").textContent);

async function inflate(base64) {
  const letters = atob(base64);
  const bytes = new Uint8Array(letters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

function valueOfCode(code) {
  if (code === UNKNOWN) return null;
  if (code === 0) return 0;
  const decades = Math.floor((Math.abs(code) - 1000) / MANTISSAS);
  const power = decades + LOWEST_EXPONENT - 3;
  const digits = Math.sign(code) * (Math.abs(code) - decades * MANTISSAS);
  return power < 0 ? digits / 10 ** -power : digits * 10 ** power;
}

// Each group is a Map, since a diagnostic may have any name.
async function unpack(packed) {
  const bytes = await inflate(packed);
  let start = 4 + new DataView(bytes.buffer).getUint32(0, true);
  const { steps, series } = JSON.parse(new TextDecoder().decode(bytes.subarray(4, start)));
  const groups = {
    signals: new Map(),
    faults: new Map(),
    forecasts: new Map(),
    diagnostics: new Map(),
  };
  for (const { group, name, texts } of series) {
    const values = new Array(steps);
    for (let step = 0, code = 0; step < steps; step++) {
      let change = 0;
      for (let plane = 0; plane < 4; plane++)
        change |= bytes[start + plane * steps + step] << (8 * plane);
      code += (change >>> 1) ^ -(change & 1);
      values[step] = texts ? (texts[valueOfCode(code)] ?? null) : valueOfCode(code);
    }
    groups[group].set(name, values);
    start += 4 * steps;
  }
  return { steps, ...groups };
}

const inUnit = (mgdl) => (mgdl === null ? null : mgdl * content.perMgdl);
const glucoseText = (mgdl) => (mgdl === null ? "none" : inUnit(mgdl).toFixed(1));
const valueText = (value) =>
  typeof value === "number" ? String(Number(value.toPrecision(4))) : (value ?? "");
const dayText = (step) => `day ${Math.floor(step / STEPS_PER_DAY) + 1}`;

function clockText(step) {
  const minute = (step % STEPS_PER_DAY) * STEP_MIN;
  return [Math.floor(minute / 60), minute % 60]
    .map((each) => String(each).padStart(2, "0"))
    .join(":");
}

// The forecast made at an index, as [minutes ahead, mg/dL].
function forecastAt(run, index) {
  const points = [...run.forecasts].map(([minutes, values]) => [Number(minutes), values[index]]);
  return points.filter(([, mgdl]) => mgdl !== null).sort((a, b) => a[0] - b[0]);
}
