// Keep what the reader has chosen, and answer the controls. Users' names are only ever set as text.

const CONFIG = {
  displaylogo: false,
  doubleClick: false,
  showTips: false,
  typesetMath: false,
  modeBarButtons: [["toImage"]],
  toImageButtonOptions: { format: "svg", filename: "traces" },
};
const PRINTED_WIDTH = 700;
const SHORTEST_SPAN = STEPS_PER_HOUR;
const EPISODES_LISTED = 4;

const plot = byId("explorer-plot");
const state = {
  runs: [],
  arms: new Set(),
  firstStep: 0,
  range: [0, 0],
  cursor: 0,
  diagnostic: null,
  isPrinted: false,
};
let latestCase = null;

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function swatch(run) {
  const made = element("i", { className: "swatch" });
  made.style.background = run.colour;
  return made;
}

const shownRuns = () => state.runs.filter((run) => state.arms.has(run.arm));
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

// Move the window, which stays within the days that the page holds.
function show(middle, span, cursor = state.cursor) {
  const { steps } = state.runs[0];
  span = clamp(span, SHORTEST_SPAN, steps);
  const from = clamp(middle - span / 2, state.firstStep, state.firstStep + steps - span);
  state.range = [from, from + span];
  pointAt(from <= cursor && cursor < from + span ? cursor : from + span / 2);
}

const middle = () => (state.range[0] + state.range[1]) / 2;
const span = () => state.range[1] - state.range[0];

function pointAt(step) {
  const last = Math.min(Math.floor(state.range[1]), state.firstStep + state.runs[0].steps - 1);
  state.cursor = clamp(Math.round(step), Math.ceil(state.range[0]), last);
  draw();
}

function draw() {
  const width = state.isPrinted ? PRINTED_WIDTH : plot.clientWidth;
  const { data, layout } = figureOf({
    ...state,
    runs: shownRuns(),
    showsCgm: byId("explorer-cgm").checked,
    width,
  });
  Plotly.react(plot, data, layout, CONFIG);
  fillReadout();
}

function fillReadout() {
  const index = state.cursor - state.firstStep;
  const runs = shownRuns();
  const signal = (run, name) => run.signals.get(name)[index];
  const columns = [
    [`True, ${content.unit}`, (run) => glucoseText(signal(run, "true_glucose_mgdl"))],
    ["CGM", (run) => glucoseText(signal(run, "cgm_mgdl"))],
    ["Basal, U/h", (run) => (STEPS_PER_HOUR * signal(run, "basal_u")).toFixed(2)],
    ["Bolus, U", (run) => signal(run, "bolus_u").toFixed(2)],
  ];
  if (runs.some((run) => run.forecasts.size)) {
    columns.push([
      "Forecast",
      (run) => {
        const points = forecastAt(run, index);
        const [minutes, mgdl] = points.find(([ahead]) => ahead === 60) ?? points.at(-1) ?? [];
        return minutes
          ? `${inUnit(mgdl).toFixed(content.perMgdl === 1 ? 0 : 1)} in ${minutes} min`
          : "";
      },
    ]);
  }
  if (state.diagnostic !== null)
    columns.push([
      state.diagnostic,
      (run) => valueText(run.diagnostics.get(state.diagnostic)?.[index]),
    ]);
  columns.push(["Now", (run) => happenings(run, index)]);
  const row = (tag, first, cells) =>
    element("tr", {}, element("th", {}, ...first), ...cells.map((text) => element(tag, {}, text)));
  const header = row(
    "th",
    [`${dayText(state.cursor)}, ${clockText(state.cursor)}`],
    columns.map(([name]) => name),
  );
  header.className = "header";
  byId("explorer-readout").replaceChildren(
    header,
    ...runs.map((run) =>
      row(
        "td",
        [swatch(run), run.arm],
        columns.map(([, cell]) => cell(run)),
      ),
    ),
  );
}

function happenings({ signals, faults }, index) {
  const [meal, announced, rescue, intensity, missed] = [
    "meal_g",
    "carbs_g",
    "true_rescue_g",
    "true_exercise_intensity",
    "true_missed_bolus",
  ].map((name) => signals.get(name)[index]);
  return [
    meal > 0 && `${missed ? "unannounced " : ""}meal ${meal.toFixed(0)} g`,
    announced > 0 && `announced ${announced.toFixed(0)} g`,
    rescue > 0 && `rescue ${rescue.toFixed(0)} g`,
    intensity > 0 && `exercise at ${(100 * intensity).toFixed(0)}%`,
    ...[...faults].map(([name, flags]) => flags[index] && name),
  ]
    .filter(Boolean)
    .join(", ");
}

function fillArms() {
  byId("explorer-arms").replaceChildren(
    ...state.runs.map((run) => {
      const box = element("input", { type: "checkbox", checked: state.arms.has(run.arm) });
      box.onchange = () => {
        state.arms[box.checked ? "add" : "delete"](run.arm);
        fillChoices();
        draw();
      };
      const title = `Whole run: ${run.inRangePct.toFixed(1)}% in range, risk index ${run.gri.toFixed(1)}`;
      return element("label", { title }, box, swatch(run), run.arm);
    }),
  );
}

// The diagnostics and the worst episodes of the arms that are shown.
function fillChoices() {
  const names = [...new Set(shownRuns().flatMap((run) => [...run.diagnostics.keys()]))].sort();
  if (!names.includes(state.diagnostic)) state.diagnostic = null;
  const list = byId("explorer-diagnostic");
  list.replaceChildren(...["none", ...names].map((name) => element("option", {}, name)));
  list.selectedIndex = names.indexOf(state.diagnostic) + 1;
  list.onchange = () => {
    state.diagnostic = names[list.selectedIndex - 1] ?? null;
    draw();
  };
  for (const [side, sign] of [
    ["lows", 1],
    ["highs", -1],
  ]) {
    const episodes = shownRuns().flatMap((run) => run[side].map((each) => ({ ...each, run })));
    const buttons = episodes
      .sort((a, b) => sign * (a.mgdl - b.mgdl))
      .slice(0, EPISODES_LISTED)
      .map(({ step, mgdl, minutes, run }) => {
        const onclick = () => show(step, 12 * STEPS_PER_HOUR, step);
        return element(
          "button",
          { onclick, title: run.arm },
          swatch(run),
          `${glucoseText(mgdl)} on ${dayText(step)}, ${minutes} min`,
        );
      });
    byId(`explorer-${side}`).replaceChildren(...(buttons.length ? buttons : ["none"]));
  }
}

// `runNumber` and `step` come with a link to one run; without them the view stays as it is.
async function openCase(number, runNumber, step) {
  const chosen = (latestCase = content.cases[number]);
  plot.setAttribute("aria-busy", "true");
  const runs = await Promise.all(
    chosen.runs.map(async (run) => ({ ...run, ...(await unpack(run.packed)) })),
  );
  if (chosen !== latestCase) return;
  Object.assign(state, { runs, firstStep: chosen.firstStep });
  if (runNumber !== undefined)
    state.arms = new Set([runs[0].arm, runs[runNumber || Math.min(1, runs.length - 1)].arm]);
  if (!shownRuns().length) state.arms.add(runs[0].arm);
  byId("explorer-case").selectedIndex = number;
  fillArms();
  fillChoices();
  if (runNumber === undefined) show(middle(), span());
  else if (step === undefined) show(0, Infinity);
  else show(step, STEPS_PER_DAY, step);
  plot.setAttribute("aria-busy", "false");
}

function openLinked({ dataset }) {
  return openCase(Number(dataset.case), Number(dataset.run), dataset.step && Number(dataset.step));
}

function listen() {
  byId("explorer-case").onchange = (event) => openCase(event.target.selectedIndex);
  byId("explorer-cgm").onchange = draw;
  for (const button of document.querySelectorAll("[data-case]")) {
    button.onclick = () => openLinked(button).then(() => byId("explorer").scrollIntoView());
  }
  for (const button of document.querySelectorAll("[data-hours]")) {
    button.onclick = () => show(state.cursor, STEPS_PER_HOUR * Number(button.dataset.hours));
  }
  for (const button of document.querySelectorAll("[data-move]")) {
    button.onclick = () => show(middle() + (Number(button.dataset.move) * span()) / 2, span());
  }
  plot.on("plotly_relayout", (changes) => {
    const [from, to] = [0, 1].map((end) => changes[`xaxis.range[${end}]`] ?? state.range[end]);
    if (from !== state.range[0] || to !== state.range[1]) show((from + to) / 2, to - from);
  });
  plot.on("plotly_doubleclick", () => show(0, Infinity));
  const point = (event) => {
    const { left, width } = plot.getBoundingClientRect();
    const share = (event.clientX - left - MARGIN.l) / (width - MARGIN.l - MARGIN.r);
    const step = Math.round(state.range[0] + share * span());
    if (share >= 0 && share <= 1 && step !== state.cursor) pointAt(step);
  };
  // Drawing during a drag would end the zoom. A finger does not hover, and points as it lifts.
  plot.addEventListener("pointermove", (event) => event.buttons || point(event));
  plot.addEventListener("pointerup", (event) => event.pointerType === "touch" && point(event));
  plot.addEventListener("keydown", (event) => {
    const move = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (move) pointAt(state.cursor + move);
  });
  addEventListener("resize", draw);
  for (const name of ["beforeprint", "afterprint"]) {
    addEventListener(name, () => {
      state.isPrinted = name === "beforeprint";
      draw();
    });
  }
}

async function start() {
  const textContent = new TextDecoder().decode(await inflate(byId("explorer-library").textContent));
  document.head.append(element("script", { textContent }));
  byId("explorer-case").replaceChildren(
    ...content.cases.map((each) => element("option", {}, each.label)),
  );
  byId("explorer").hidden = false;
  const first = document.querySelector("[data-case]");
  await (first ? openLinked(first) : openCase(0, 0));
  listen();
  byId("explorer-waiting").remove();
}

start();
