// Draws each `.explorer` of the page from the JSON in it, which `document.py` writes.
// Only SVG traces are used, so no WebGL is needed. To keep that quick, the branches of one colour
// are one line, and buses get dots and names only while few are in view.
"use strict";

const RAMP = ["#2c4f9e", "#2a72b5", "#2b93b0", "#33a68c", "#6bb04f", "#b3ae25", "#e09a1f", "#e4701e", "#d0421f", "#a31621"];
const INK = "#1c2126", PLAIN = "#66707a", DEAD = "#c3c8cd", ALARM = "#e0009d", CLOSED = "#0b7a3b";
const MOST_DOTS = 700, MOST_BUS_NAMES = 70, MOST_SWITCH_NAMES = 30, LONGEST_NAME = 28;
const MEASURES = {
  low: { title: "lowest voltage (pu)", ramp: [...RAMP].reverse() },
  loading: { title: "loading (%)", ramp: RAMP },
  flow: { title: "current (kVA at 1 pu)", ramp: RAMP },
};
const CONFIG = {
  responsive: true, scrollZoom: true, displaylogo: false, displayModeBar: true, showTips: false,
  doubleClick: "reset", modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d"]],
};

// Plotly reads tags and entities in any text.
const escaped = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const label = (name) => escaped(name.length > LONGEST_NAME ? name.slice(0, LONGEST_NAME - 1) + "…" : name);
const hoverText = (...lines) => lines.filter(Boolean).map(escaped).join("<br>");
const extent = (values) => values.reduce(
  ([low, high], value) => (value == null ? [low, high] : [Math.min(low, value), Math.max(high, value)]),
  [Infinity, -Infinity]);

function points(places, style) {
  return { x: places.map((at) => at[0]), y: places.map((at) => at[1]), mode: "markers", hoverinfo: "skip", showlegend: Boolean(style.name), ...style };
}

// Plotly makes an element of each stroke. Paths that touch become one, by going out and back.
function strokes(paths) {
  const touching = new Map(), done = new Set(), joined = [];
  const at = (place) => touching.get(`${place}`) ?? touching.set(`${place}`, []).get(`${place}`);
  for (const path of paths) {
    at(path[0]).push([path, path]);
    at(path.at(-1)).push([path, [...path].reverse()]);
  }
  for (const first of paths) {
    if (done.has(first)) continue;
    const stroke = [first[0]], ways = [[first[0]]];
    let end = 1;
    while (ways.length) {
      const [path, way] = at(ways.at(-1).at(-1)).pop() ?? [];
      if (!path) stroke.push(...ways.pop().reverse().slice(1));
      else if (!done.has(path)) {
        done.add(path);
        ways.push([...way]);
        end = stroke.push(...way.slice(1));
      }
    }
    joined.push(stroke.slice(0, end));
  }
  return joined;
}

function lines(paths, line, name) {
  return points((line.dash ? paths : strokes(paths)).flatMap((path) => [...path, [null, null]]), { mode: "lines", line: { simplify: false, ...line }, name });
}

// Hovering finds the nearest of these, and of equally near ones the last. None is drawn.
function targets(places, hovertext) {
  return points(places, { hovertext, hoverinfo: "text", marker: { size: 6, opacity: 0, maxdisplayed: 1 } });
}

function frame(layout) {
  return {
    dragmode: "pan", hovermode: "closest", font: { family: "system-ui, sans-serif", size: 12, color: INK },
    hoverlabel: { bgcolor: "white", bordercolor: PLAIN, font: { color: INK }, align: "left" },
    showlegend: true, legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemclick: false, itemdoubleclick: false },
    ...layout,
  };
}

class Explorer {
  constructor(root) {
    const part = (name) => root.querySelector(`[data-part=${name}]`);
    Object.assign(this, JSON.parse(part("data").textContent));
    for (const name of ["map", "profile", "step", "colour", "status", "find"]) this[name] = part(name);
    for (const items of [this.buses, this.branches]) items.forEach((item, index) => (item.index = index));
    for (const state of this.states) {
      for (const key of ["open", "failed", "dead", "badBuses", "badBranches"]) state[key] = new Set(state[key]);
    }
    this.shownBuses = this.buses.filter((bus) => bus.name !== null);
    const everywhere = [...this.buses.map((bus) => bus.at), ...this.branches.flatMap((branch) => branch.path)];
    this.whole = [0, 1].map((axis) => {
      const [low, high] = extent(everywhere.map((at) => at[axis]));
      const margin = 0.04 * (high - low) + 0.3;
      return [low - margin, high + margin];
    });
    const axis = (range) => ({ visible: false, range: [...range] });
    this.layout = frame({
      margin: { l: 0, r: 90, t: 56, b: 0 }, xaxis: axis(this.whole[0]),
      yaxis: { ...axis(this.whole[1]), ...(this.toScale && { scaleanchor: "x" }) },
    });

    // One scale for all states, so that a colour means the same in each.
    this.ranges = {};
    for (const option of this.colour.options) {
      const key = option.value;
      const values = this.states.flatMap((state) => (key === "low" ? this.shownBuses.map((bus) => state.low?.[bus.index]) : state[key] ?? []));
      const [low, high] = extent(values);
      option.disabled = low > high;
      if (!option.disabled) this.ranges[key] = key === "low" ? [Math.min(low, high - 0.001), high] : [0, Math.max(high, key === "loading" ? 100 : 1)];
    }

    const last = this.states.length - 1;
    const go = (index) => { this.step.value = index; this.show(); };
    this.step.max = last;
    part("before").onclick = () => go(this.before);
    part("after").onclick = () => go(last);
    part("previous").onclick = () => go(this.step.valueAsNumber - 1);
    part("next").onclick = () => go(this.step.valueAsNumber + 1);
    this.step.oninput = () => this.show();
    this.colour.onchange = () => this.drawMap();
    this.find.oninput = () => this.find.setCustomValidity("");
    this.find.onchange = () => this.goTo(this.find.value.trim());
    go(last);
    this.map.on("plotly_relayout", () => {
      clearTimeout(this.redraw);
      this.redraw = setTimeout(() => this.drawMap(), 250);
    });
  }

  get state() { return this.states[this.step.valueAsNumber]; }

  show() {
    const index = this.step.valueAsNumber;
    const role = [index === this.before && "Before", index === this.states.length - 1 && "After"].filter(Boolean).join(" and ").replace("and A", "and a");
    this.status.textContent = `${role && role + ". "}${this.state.title}; ${this.state.summary}.`;
    this.drawMap();
    if (this.profile) this.drawProfile();
  }

  goTo(name) {
    const items = [...this.branches, ...this.shownBuses];
    let found = items.filter((item) => item.name === name);
    if (!found.length) found = items.filter((item) => item.name.toLowerCase() === name.toLowerCase());
    this.found = found;
    if (!found.length) {
      this.find.setCustomValidity(name && "No bus or branch has this name.");
      this.find.reportValidity();
      return this.drawMap();
    }
    const share = Math.min(0.5, 1.5 / Math.sqrt(this.buses.length));
    ["xaxis", "yaxis"].forEach((key, axis) => {
      const [low, high] = extent(found.map((item) => item.at[axis]));
      const margin = share * (this.whole[axis][1] - this.whole[axis][0]);
      this.layout[key].range = [low - margin, high + margin];
    });
    this.drawMap();
  }

  isDead(branch) {
    return branch.ends.every((bus) => this.state.dead.has(bus));
  }

  colourOf(value) {
    const range = this.ranges[this.colour.value];
    if (value == null || !range) return PLAIN;
    const { ramp } = MEASURES[this.colour.value];
    return ramp[Math.max(0, Math.min(ramp.length - 1, Math.floor((ramp.length * (value - range[0])) / (range[1] - range[0]))))];
  }

  branchColour(branch) {
    const key = this.colour.value, values = this.state[key];
    if (!values || key !== "low") return this.colourOf(values?.[branch.index]);
    const [lowest] = extent(branch.ends.map((bus) => values[bus]));
    return this.colourOf(isFinite(lowest) ? lowest : null);
  }

  busText(bus, state = this.state) {
    const [low, high, load] = ["low", "high", "load"].map((key) => state[key]?.[bus.index]);
    return hoverText(
      `${this.sources.includes(bus.index) ? "source" : "bus"} ${bus.name}`,
      state.dead.has(bus.index) && "without supply",
      low != null && `${low.toFixed(4)}${high > low ? ` to ${high.toFixed(4)}` : ""} pu`,
      load && `load ${load} kW`,
      state.badBuses.has(bus.index) && "outside the voltage limits");
  }

  branchText(branch) {
    const { state } = this, { index } = branch, isOpen = state.open.has(index);
    const carries = !isOpen && !state.failed.has(index) && !this.isDead(branch);
    const [flow, loading] = ["flow", "loading"].map((key) => (carries ? state[key]?.[index] : null));
    const ends = branch.ends.map((bus) => this.buses[bus].name).filter((name) => name !== null);
    const position = isOpen ? "open" : branch.kind === "switch" && "closed";
    return hoverText(
      `${branch.kind} ${branch.name}`,
      ends.length > 1 ? `from bus ${ends[0]} to ${ends[1]}` : ends.length && `at bus ${ends[0]}`,
      [state.failed.has(index) && "failed", position, branch.why, this.isDead(branch) && "without supply"].filter(Boolean).join(", "),
      flow != null && `${flow} kVA at 1 pu`,
      loading != null && `loading ${loading}%`,
      state.badBranches.has(index) && "above the loading limit");
  }

  // Of names that would cover each other, keep the first.
  readable(items) {
    const [width, height] = ["xaxis", "yaxis"].map((key) => this.layout[key].range[1] - this.layout[key].range[0]);
    const perX = (this.map.clientWidth - 90) / width, perY = (this.map.clientHeight - 56) / height;
    const [x, y] = this.toScale ? Array(2).fill(Math.min(perX, perY)) : [perX, perY];
    const covers = (a, b) =>
      Math.abs(a.at[1] - b.at[1]) * y < 12 && Math.abs(a.at[0] - b.at[0]) * x < 3.4 * Math.min(a.name.length + b.name.length, 2 * LONGEST_NAME);
    return items.reduce((kept, item) => (kept.some((other) => covers(item, other)) ? kept : [...kept, item]), []);
  }

  branchLines() {
    const { open, failed, badBranches } = this.state;
    const width = this.shownBuses.length > 150 ? 1.6 : 2.5;
    const paths = (test) => this.branches.filter(test).map((branch) => branch.path);
    const isOut = (branch) => open.has(branch.index) || failed.has(branch.index);
    const byColour = new Map([PLAIN, ...(MEASURES[this.colour.value]?.ramp ?? [])].map((colour) => [colour, []]));
    for (const branch of this.branches) {
      if (!isOut(branch) && !this.isDead(branch)) byColour.get(this.branchColour(branch)).push(branch.path);
    }
    return [
      lines(paths((b) => badBranches.has(b.index)), { color: "rgba(224,0,157,0.35)", width: 10 }, "overloaded"),
      lines(paths(isOut), { color: "#8b949e", width: 1, dash: "dot" }),
      lines(paths((b) => !isOut(b) && this.isDead(b)), { color: DEAD, width }, "without supply"),
      ...[...byColour].map(([color, group]) => lines(group, { color, width })),
    ];
  }

  colourBar() {
    const key = this.colour.value, range = this.ranges[key];
    if (!range) return [];
    const { title, ramp } = MEASURES[key];
    const colorscale = ramp.flatMap((colour, k) => [[k / ramp.length, colour], [(k + 1) / ramp.length, colour]]);
    const colorbar = { title: { text: title, side: "right" }, thickness: 12, len: 0.8, outlinewidth: 0 };
    return [points([[null, null]], { marker: { color: [range[0]], cmin: range[0], cmax: range[1], colorscale, colorbar, showscale: true } })];
  }

  drawMap() {
    const { state } = this, start = this.states[this.before];
    const [x, y] = [this.layout.xaxis.range, this.layout.yaxis.range];
    const inView = ({ at }) => at[0] >= x[0] && at[0] <= x[1] && at[1] >= y[0] && at[1] <= y[1];
    const places = (items) => items.map((item) => item.at);
    const few = (items, most) => (items.length <= most ? items : []);
    const marks = (items, name, symbol, size, color, edge = color) =>
      points(places(items), { name, marker: { symbol, size, color, line: { color: edge, width: 1.6 } } });
    const names = (items, textposition, color, size) =>
      points(places(items), { mode: "markers+text", marker: { size: 9, opacity: 0 }, text: items.map((item) => label(item.name)), textposition, textfont: { color, size, shadow: "auto" } });

    const branches = (test) => this.branches.filter(test), buses = (set) => this.shownBuses.filter((bus) => set.has(bus.index));
    const opened = branches((b) => state.open.has(b.index)), failed = branches((b) => state.failed.has(b.index));
    const closed = branches((b) => start.open.has(b.index) && !state.open.has(b.index));
    const previous = this.states[this.step.valueAsNumber - 1] ?? state;
    const moved = branches((b) => previous.open.has(b.index) !== state.open.has(b.index));
    const notable = [...new Set([...opened, ...closed, ...failed])];
    const switches = branches((b) => b.kind === "switch"), others = branches((b) => b.kind !== "switch");
    const visible = this.shownBuses.filter(inView), dots = few(visible, MOST_DOTS);
    const dotColour = (bus) => (state.dead.has(bus.index) ? DEAD : this.colour.value === "low" ? this.colourOf(state.low?.[bus.index]) : PLAIN);
    const dotSize = dots.length > 150 ? 4.5 : 7;
    const near = notable.filter(inView), named = near.length <= MOST_SWITCH_NAMES ? near : few(moved, MOST_SWITCH_NAMES);
    const hovered = [...others, ...this.shownBuses, ...switches, ...notable].filter(inView);

    Plotly.react(this.map, [
      marks(moved, "moved in this step", "circle", 26, "rgba(255,214,10,0.55)", "rgba(0,0,0,0)"),
      ...this.branchLines(),
      points(places(dots), { marker: { size: dotSize, color: dots.map(dotColour) } }),
      points(places(buses(state.badBuses)), { name: "voltage breach", marker: { symbol: "circle-open", size: dots.length ? dotSize + 6 : 5, color: ALARM } }),
      // Where every line is a switch, a mark on each would tell nothing.
      marks(others.length > switches.length ? few(switches.filter(inView), MOST_DOTS) : [], "switch", "square", 4, INK),
      marks(branches((b) => b.hold === "fixed"), "fixed", "line-ns", 9, INK),
      marks(opened.filter((b) => start.open.has(b.index)), "open", "square", 9, "white", INK),
      marks(opened.filter((b) => !start.open.has(b.index)), "newly open", "square", 10, "white", "#d0021b"),
      marks(closed, "newly closed", "square", 10, CLOSED, "white"),
      marks(branches((b) => b.hold === "locked"), "locked", "diamond-open", 17, INK),
      marks(failed, "failed", "x", 14, "#d0021b", "white"),
      marks(buses(new Set(this.sources)), "source", "triangle-up", 14, INK, "white"),
      marks(this.found ?? [], "found", "circle-open", 30, INK),
      names(this.readable(few(visible, MOST_BUS_NAMES)), "top center", PLAIN, 10),
      names(this.readable(named.filter((b) => !closed.includes(b))), "bottom center", INK, 11),
      names(this.readable(named.filter((b) => closed.includes(b))), "top center", CLOSED, 11),
      ...this.colourBar(),
      targets(places(hovered), hovered.map((item) => (item.ends ? this.branchText(item) : this.busText(item)))),
    ].filter((trace) => trace.x.length), this.layout, CONFIG);
  }

  drawProfile() {
    const { state } = this, start = this.states[this.before];
    const spot = (of, bus) => [of.distance[bus], of.low[bus]];
    const feeders = (of, color, name) =>
      lines(of.profile.map((pair) => pair.map((bus) => spot(of, bus))), { color, width: 1.2 }, name);
    const traces = state !== start && start.low ? [feeders(start, DEAD, "before")] : [];
    if (state.low) {
      const buses = this.shownBuses.filter((bus) => state.low[bus.index] != null);
      const places = buses.map((bus) => spot(state, bus.index));
      traces.push(feeders(state, RAMP[1], "the state on the map"));
      if (buses.length <= MOST_DOTS) traces.push(points(places, { marker: { size: 4, color: RAMP[1] } }));
      traces.push(targets(places, buses.map((bus) => this.busText(bus))));
    }
    const [low, high] = extent([...this.ranges.low, ...this.voltageLimits]), margin = 0.05 * (high - low);
    const farthest = extent(this.states.flatMap((of) => of.distance ?? []))[1] || 1;
    const axis = (text, range) => ({ title: { text }, range, gridcolor: "#e8ebee", zeroline: false });
    Plotly.react(this.profile, traces, frame({
      uirevision: 1, dragmode: "zoom", margin: { l: 60, r: 90, t: 30, b: 60 },
      xaxis: axis(`distance from the source (${this.distanceUnit})`, [-0.01 * farthest, 1.02 * farthest]),
      yaxis: axis(MEASURES.low.title, [low - margin, high + margin]),
      shapes: this.voltageLimits.map((limit) => ({ type: "line", xref: "paper", x0: 0, x1: 1, y0: limit, y1: limit, line: { color: ALARM, width: 1, dash: "dash" } })),
    }), { ...CONFIG, scrollZoom: false });
  }
}

for (const root of document.querySelectorAll(".explorer")) new Explorer(root);
