// Turn a view into Plotly's traces and layout. x counts steps from the start of the trial.

const MARGIN = { l: 92, r: 16, t: 30, b: 42 };
const DASHES = ["solid", "dash", "dashdot", "longdash", "dot", "longdashdot", "6px,2px", "2px,6px"];
const INK = "#1c2430";
const MOST_TEXT_LEVELS = 8;
const LANES = { faults: 0, exercise: 1, rescue: 2, meals: 3 };

// Plotly reads some HTML in its labels, and fills in %{...}.
const escaped = (text) => text.replace(/[&<>%]/g, (letter) => `&#${letter.charCodeAt(0)};`);
const shortened = (text, letters) =>
  text.length > letters ? `${text.slice(0, letters - 1)}…` : text;

const trace = (meta, x, y, style) => ({
  meta,
  x,
  y,
  mode: "lines",
  hoverinfo: "skip",
  showlegend: false,
  ...style,
});

// `view` has the runs shown, firstStep, range, cursor, diagnostic, showsCgm, isPrinted and width.
function figureOf(view) {
  const { runs, firstStep, range } = view;
  const span = range[1] - range[0];
  const first = Math.floor(range[0]) - firstStep;
  const stop = Math.min(Math.ceil(range[1]) - firstStep + 1, runs[0]?.steps ?? 0);
  const indices = Array.from({ length: Math.max(stop - first, 0) }, (_, i) => first + i);
  const scene = {
    ...view,
    span,
    indices,
    isCrowded: span > 3 * STEPS_PER_DAY,
    isSmoothed: span > 12 * STEPS_PER_HOUR,
    levels: textLevels(view),
    where: (values) => indices.filter((index) => values[index] > 0),
    series: (meta, valueAt, style, chosen = indices) =>
      trace(
        meta,
        chosen.map((index) => firstStep + index),
        chosen.map(valueAt),
        style,
      ),
  };
  const data = runs.flatMap((run, rank) => {
    const pen = {
      line: { color: run.colour, width: 1.2, dash: DASHES[view.isPrinted ? rank : run.dash] },
      marker: { color: run.colour, size: 6 },
      offset: 0.6 * ((rank + 0.5) / runs.length - 0.5), // within a row that the arms share
    };
    return [glucoseTraces, insulinTraces, diagnosticTraces].flatMap((each) =>
      each(scene, run, pen),
    );
  });
  if (runs.length) data.push(...eventTraces(scene, runs[0]));
  return { data, layout: layoutOf(scene, data) };
}

function glucoseTraces(scene, run, { line, marker, offset }) {
  const [glucose, cgm, rescue] = ["true_glucose_mgdl", "cgm_mgdl", "true_rescue_g"].map((name) =>
    run.signals.get(name),
  );
  const name = escaped(shortened(run.arm, 60));
  const triangle = { ...marker, symbol: "triangle-up", size: 8 };
  const traces = [
    scene.series("glucose", (i) => inUnit(glucose[i]), {
      name,
      line: { ...line, width: 1.7 },
      showlegend: true,
    }),
    scene.series(
      "rescue",
      () => LANES.rescue + offset,
      { yaxis: "y2", mode: "markers", marker: triangle },
      scene.where(rescue),
    ),
  ];
  if (scene.showsCgm) {
    const style = scene.isCrowded
      ? { line: { color: run.colour, width: 0.7 }, opacity: 0.4 }
      : { mode: "markers", marker: { ...marker, size: 3 }, opacity: 0.65 };
    traces.push(scene.series("cgm", (i) => inUnit(cgm[i]), style));
  }
  const now = scene.cursor - scene.firstStep;
  const ahead = forecastAt(run, now);
  if (ahead.length) {
    const points = [[0, cgm[now]], ...ahead];
    const x = points.map(([minutes]) => scene.cursor + minutes / STEP_MIN);
    const style = {
      mode: "lines+markers",
      line: { ...line, width: 2, dash: "dot" },
      marker: { ...marker, symbol: "circle-open", size: 7 },
    };
    traces.push(
      trace(
        "forecast",
        x,
        points.map(([, mgdl]) => inUnit(mgdl)),
        style,
      ),
    );
  }
  return traces;
}

function insulinTraces(scene, { signals }, { line, marker }) {
  const [basal, bolus] = [signals.get("basal_u"), signals.get("bolus_u")];
  return [
    scene.series("basal", (i) => basalRate(basal, i, scene.isSmoothed), {
      yaxis: "y3",
      line: { ...line, shape: "hv" },
    }),
    scene.series(
      "bolus",
      (i) => bolus[i],
      { yaxis: "y4", mode: "markers", marker, cliponaxis: false },
      scene.where(bolus),
    ),
  ];
}

function diagnosticTraces(scene, run, { line, marker, offset }) {
  const values = run.diagnostics.get(scene.diagnostic);
  if (!values) return [];
  const isGiven = (i) => (values[i] ?? null) !== null;
  const given = scene.indices.filter(isGiven);
  const dots = { yaxis: "y5", mode: "markers", marker: { ...marker, size: 4 } };
  if (scene.levels) {
    const levelAt = (i) =>
      (scene.levels.indexOf(valueText(values[i])) + scene.levels.length) % scene.levels.length;
    return [scene.series("diagnostic", (i) => levelAt(i) + offset, dots, given)];
  }
  // A value between two unknowns makes no line.
  const alone = given.filter((i) => !isGiven(i - 1) && !isGiven(i + 1));
  return [
    scene.series("diagnostic", (i) => values[i], { yaxis: "y5", line }),
    scene.series("diagnostic", (i) => values[i], dots, alone),
  ];
}

function eventTraces(scene, { signals, faults }) {
  const grams = signals.get("meal_g");
  const meals = scene.where(grams);
  const symbol = meals.map((i) => (signals.get("true_missed_bolus")[i] ? "circle-open" : "circle"));
  const mealStyle = {
    yaxis: "y2",
    mode: scene.isCrowded ? "markers" : "markers+text",
    marker: { color: INK, size: 8, symbol },
    // Labels that ran into each other would read as one number.
    text: meals.map((i, n) => (meals[n + 1] - i < scene.span / 28 ? "" : grams[i].toFixed(0))),
    textposition: "middle right",
    textfont: { size: 11 },
  };
  const bars = (lane, flags, color) => {
    const x = [];
    for (const i of scene.where(flags)) {
      const step = scene.firstStep + i;
      if (!flags[i - 1] || !x.length) x.push(null, step);
      x.push(step + Math.max(1, scene.span / 400)); // the shortest still shows from afar
    }
    return trace(
      lane,
      x,
      x.map(() => LANES[lane]),
      { yaxis: "y2", line: { color, width: 8 } },
    );
  };
  return [
    scene.series("meals", () => LANES.meals, mealStyle, meals),
    bars("exercise", signals.get("true_exercise_intensity"), "#7b5ea7"),
    ...[...faults.values()].map((flags) => bars("faults", flags, "#d55e00")),
  ];
}

// Over half an hour, or from afar the pump's pulses would hide the rate.
function basalRate(basal, index, isSmoothed) {
  const first = isSmoothed ? index - (index % 6) : index;
  const amounts = basal.slice(first, first + (isSmoothed ? 6 : 1));
  return (STEPS_PER_HOUR * amounts.reduce((sum, each) => sum + each)) / amounts.length;
}

// The rows of a diagnostic that is text, the commonest first; null for one of numbers.
function textLevels({ runs, diagnostic }) {
  const values = runs.flatMap((run) => run.diagnostics.get(diagnostic) ?? []);
  if (!values.some((each) => typeof each === "string")) return null;
  const counts = new Map();
  for (const text of values.filter((each) => each !== null).map(valueText))
    counts.set(text, (counts.get(text) ?? 0) + 1);
  const levels = [...counts.keys()].sort((a, b) => counts.get(b) - counts.get(a));
  return levels.length > MOST_TEXT_LEVELS
    ? [...levels.slice(0, MOST_TEXT_LEVELS - 1), "(others)"]
    : levels;
}

function timeTicks([from, to]) {
  const spacing =
    [1, 3, 6, 12, 24, 36, 72, 144, 288].find((steps) => (to - from) / steps <= 14) ?? STEPS_PER_DAY;
  const tickvals = [];
  for (let step = Math.ceil(from / spacing) * spacing; step < to; step += spacing)
    tickvals.push(step);
  const ticktext = tickvals.map(
    (step, i) =>
      clockText(step) + (i === 0 || step % STEPS_PER_DAY === 0 ? `<br>${dayText(step)}` : ""),
  );
  return { tickvals, ticktext };
}

function layoutOf(view, data) {
  const { levels, isSmoothed } = view;
  const heights = {
    yaxis: 230,
    yaxis2: 62,
    yaxis3: 56,
    yaxis4: 46,
    ...(view.diagnostic === null ? {} : { yaxis5: levels ? 100 : 70 }),
  };
  const gap = 14;
  const total = Object.values(heights).reduce((sum, each) => sum + each + gap, -gap);
  const highest = Math.max(
    inUnit(250),
    ...data
      .filter((each) => ["glucose", "cgm"].includes(each.meta))
      .map((each) => Math.max(...each.y)),
  );
  const title = (text) => ({ text, font: { size: 12 }, standoff: 6 });
  const named = (names) => ({
    tickvals: names.map((_, i) => i),
    ticktext: names,
    range: [-0.6, names.length - 0.4],
    tickfont: { size: 11 },
    zeroline: false,
  });
  const axes = {
    yaxis: { title: title(`Glucose (${content.unit})`), range: [0, 1.06 * highest] },
    yaxis2: named(Object.keys(LANES)),
    yaxis3: {
      title: title(isSmoothed ? "Basal, U/h<br>(30 min)" : "Basal,<br>U/h"),
      rangemode: "tozero",
      nticks: 4,
    },
    yaxis4: { title: title("Bolus,<br>U"), rangemode: "tozero", nticks: 3 },
    yaxis5: levels
      ? named(levels.map((each) => escaped(shortened(each, 14))))
      : { nticks: 4, exponentformat: "e" },
  };
  const layout = {
    height: total + MARGIN.t + MARGIN.b,
    width: view.width,
    margin: { ...MARGIN, autoexpand: false },
    hovermode: false,
    dragmode: "zoom",
    font: { family: "system-ui, sans-serif", size: 12, color: INK },
    showlegend: true,
    legend: {
      orientation: "h",
      x: 0,
      y: 1,
      yanchor: "bottom",
      itemclick: false,
      itemdoubleclick: false,
    },
    xaxis: {
      range: [...view.range],
      anchor: view.diagnostic === null ? "y4" : "y5",
      zeroline: false,
      showline: true,
      ticks: "outside",
      ...timeTicks(view.range),
    },
    shapes: [
      {
        type: "rect",
        xref: "paper",
        x0: 0,
        x1: 1,
        y0: inUnit(content.target[0]),
        y1: inUnit(content.target[1]),
        fillcolor: "#e8f5ec",
        line: { width: 0 },
        layer: "below",
      },
      {
        type: "line",
        yref: "paper",
        x0: view.cursor,
        x1: view.cursor,
        y0: 0,
        y1: 1,
        line: { color: "#5a6575", width: 1 },
      },
    ],
    annotations: [],
  };
  // The margins are fixed, so that the pointer's place tells the time. The legend's rows need room.
  const widths = view.runs.map((run) => 60 + 7 * Math.min(run.arm.length, 60));
  const across = Math.max(
    Math.floor((view.width - MARGIN.l - MARGIN.r) / Math.max(...widths, 1)),
    1,
  );
  const more = 19 * Math.max(Math.ceil(widths.length / across) - 1, 0);
  layout.margin.t += more;
  layout.height += more;
  let top = total;
  for (const [name, height] of Object.entries(heights)) {
    layout[name] = {
      ...axes[name],
      type: "linear",
      domain: [(top - height) / total, top / total],
      fixedrange: true,
      showline: true,
    };
    // Plotly leaves out a panel that nothing is drawn in.
    data.push({ x: [], y: [], yaxis: name.replace("axis", ""), showlegend: false });
    top -= height + gap;
  }
  if (view.diagnostic !== null) {
    const text = escaped(shortened(view.diagnostic, 80));
    layout.annotations.push({
      text,
      xref: "paper",
      yref: "paper",
      x: 0,
      y: heights.yaxis5 / total,
      xanchor: "left",
      yanchor: "bottom",
      yshift: -3,
      showarrow: false,
    });
  }
  return layout;
}
