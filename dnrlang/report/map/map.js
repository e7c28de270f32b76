// Draws one state of a network, in a view that can be moved and zoomed.

const MOST_DOTS = 700, MOST_BUS_NAMES = 70, MOST_SWITCH_NAMES = 30, PADDING = 34, ROW_HEIGHT = 60;
const NEAR_PU = 0.01, NEAR_PERCENT = 10;

// What keeps its limits is blue, whatever its value. Warm colours are for the limits alone.
const RAMP = ["#86bde8", "#5fa3da", "#3d86c6", "#2768ad", "#184c8c", "#0c2e61"];
const BROKEN = { name: "outside its limits", stroke: "#d42a2a" };
const EXISTING = { name: "existing breach", stroke: "#96602f" };
const NEAR = { name: "near a limit", stroke: "#f0a71b" };
const DEAD = { name: "without supply", stroke: "#a9aeb4" };
const UNKNOWN = { stroke: GREY };
const WITHIN = RAMP.map((stroke) => ({ stroke }));
const MARKS = {
  moved: { name: "operated in this step", shape: "circle", size: 13, fill: "#ffe98a" },
  switch: { name: "switch", shape: "square", size: 2, fill: INK },
  fixed: { name: "fixed", shape: "bar", size: 5, stroke: INK, width: 1.6 },
  open: { name: "open", shape: "square", size: 4.5, fill: "white", stroke: INK, width: 1.4 },
  opened: { name: "newly open", shape: "square", size: 5, fill: "white", stroke: "#8b2fc9", width: 2.6 },
  closed: { name: "newly closed", shape: "square", size: 5.5, fill: "#11834a", stroke: "white" },
  locked: { name: "locked", shape: "diamond", size: 10, stroke: INK, width: 1.2 },
  failed: { name: "faulted", shape: "cross", size: 6, stroke: BROKEN.stroke, width: 3 },
  source: { name: "source", shape: "triangle", size: 8, fill: INK, stroke: "white" },
  found: { name: "found", shape: "circle", size: 15, stroke: INK, width: 1.6 },
};

class NetworkMap extends Plot {
  constructor(box, network, linesAbout, redraw) {
    super(box, 460, linesAbout);
    Object.assign(this, { network, redraw });
    const everywhere = [...network.buses.map((bus) => bus.at), ...network.branches.flatMap((branch) => branch.path)];
    const ranges = [0, 1].map((axis) => extent(everywhere.map((at) => at[axis])));
    this.middle = ranges.map(([low, high]) => (low + high) / 2);
    this.spans = ranges.map(([low, high]) => high - low || 1);
    if (!network.toScale) {
      const rowsHeight = 2 * PADDING + ROW_HEIGHT * (this.spans[1] + 2);
      box.style.maxHeight = `${rowsHeight}px`;
      this.printHeight = Math.min(this.printHeight, 0.9 * rowsHeight);
    }
    this.clear();
    this.showAll();
    this.listen();
  }

  // Pixels for each unit, along each axis.
  get scales() {
    const fits = [this.width, this.height].map((size, axis) => (size - 2 * PADDING) / this.spans[axis]);
    return fits.map((fit, axis) => (this.network.toScale ? Math.min(...fits) : fit) * this.zoom * (axis ? -1 : 1));
  }

  showAll() {
    [this.centre, this.zoom] = [this.middle, 1];
  }

  // Come as near as shows all of these, with about `buses` around them.
  frame(items, buses) {
    if (!items.length) return;
    this.showAll();
    const ranges = [0, 1].map((axis) => extent(items.map((item) => item.at[axis]))), { scales } = this;
    const fits = ranges.map(([low, high], axis) => (0.7 * [this.width, this.height][axis]) / Math.abs((high - low) * scales[axis]));
    const zoom = Math.min(...fits, Math.sqrt(this.network.buses.length / buses));
    if (zoom > 1.2) [this.centre, this.zoom] = [ranges.map(([low, high]) => (low + high) / 2), zoom];
  }

  // Zoom by a factor, so that what was at one spot comes to lie at another.
  move(factor, from = [this.width / 2, this.height / 2], to = from) {
    const offset = (spot, axis) => (spot[axis] - [this.width, this.height][axis] / 2) / this.scales[axis];
    const held = this.centre.map((value, axis) => value + offset(from, axis));
    this.zoom = Math.max(0.8, Math.min(1e5, this.zoom * factor));
    this.centre = held.map((value, axis) => value - offset(to, axis));
    this.redraw();
  }

  // The plain wheel and one finger are left to the page, so that it always scrolls.
  listen() {
    const on = (type, handler) => this.svg.addEventListener(type, handler, { passive: false });
    let held, pinch;
    on("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey) return;
      event.preventDefault();
      this.move(Math.exp(-Math.max(-40, Math.min(40, event.deltaY)) / 100), this.spotOf(event));
    });
    on("dblclick", () => { this.showAll(); this.redraw(); });
    on("pointerdown", (event) => {
      held = event.pointerType !== "touch" && this.spotOf(event);
      if (held) this.svg.setPointerCapture(event.pointerId);
    });
    on("pointermove", (event) => held && event.buttons && this.move(1, held, (held = this.spotOf(event))));
    for (const type of ["touchstart", "touchmove"]) on(type, (event) => {
      if (event.touches.length !== 2) return;
      event.preventDefault();
      const [a, b] = [...event.touches].map((touch) => this.spotOf(touch));
      const now = { middle: [(a[0] + b[0]) / 2, (a[1] + b[1]) / 2], gap: Math.hypot(a[0] - b[0], a[1] - b[1]) || 1 };
      if (type === "touchmove" && pinch) this.move(now.gap / pinch.gap, pinch.middle, now.middle);
      pinch = now;
    });
  }

  // Returns the styles that it has used, for the legend.
  draw({ state, before, moved, found, key, range }) {
    const { network, scales, centre, width, height } = this, used = new Set();
    const project = ([x, y]) => [width / 2 + (x - centre[0]) * scales[0], height / 2 + (y - centre[1]) * scales[1]];
    for (const item of [...network.branches, ...network.shownBuses]) {
      const spot = project(item.at);
      if (spot[0] >= 0 && spot[0] <= width && spot[1] >= 0 && spot[1] <= height) this.targets.set(item, spot);
    }
    const inView = (items) => [...items].filter((item) => this.targets.has(item));
    const few = (items, most) => (items.length <= most ? items : []);
    const spots = (items) => items.map((item) => this.targets.get(item));
    const mark = (style, items) => {
      this.marks(spots(items), style);
      if (items.length) used.add(style);
    };
    const buses = inView(network.shownBuses), branches = inView(network.branches), dots = few(buses, MOST_DOTS);
    mark(MARKS.moved, inView(moved));

    const styles = [UNKNOWN, ...WITHIN, DEAD, NEAR, EXISTING, BROKEN];
    const lines = new Map(styles.map((style) => [style, []])), gaps = [];
    for (const branch of network.branches) {
      const path = branch.path.map(project);
      if ([width, height].some((size, axis) => path.every((spot) => spot[axis] < 0) || path.every((spot) => spot[axis] > size))) continue;
      const isOut = state.open.has(branch) || state.failed.has(branch);
      (isOut ? gaps : lines.get(styleOf(branch, state, key, range))).push(polyline(path));
    }
    this.path(lines.get(DEAD), { stroke: "#e9eaec", width: 11 });
    this.path(gaps, { stroke: "#8b949e", dash: "2 4" });
    for (const [style, pieces] of lines) {
      this.path(pieces, { ...style, width: buses.length > MOST_DOTS ? 1.5 : 2.4 });
      if (pieces.length) used.add(style);
    }
    const isFlagged = (bus) => state.broken.has(bus) || state.existing.has(bus);
    const dotStyles = (dots.length ? dots : buses.filter(isFlagged)).map((bus) => [bus, styleOf(bus, state, key, range)]);
    for (const style of styles) {
      const own = dotStyles.filter((each) => each[1] === style).map(([bus]) => bus);
      this.marks(spots(own), { shape: "circle", size: buses.length > 150 ? 2.4 : 3.6, fill: style.stroke });
      if (own.length) used.add(style);
    }

    // A faulted section is dotted, and has one cross.
    this.path([...state.failed].map((branch) => polyline(branch.path.map(project))), { ...BROKEN, width: 2.4, dash: "1 4" });
    const crossed = inView(state.failed).slice(0, 1);
    const switches = branches.filter((branch) => branch.kind === "switch");
    const marked = {
      // Where most branches are switches, a mark on each would tell nothing.
      switch: 2 * switches.length < branches.length ? few(switches, 100) : [],
      fixed: branches.filter((branch) => branch.hold === "fixed"),
      open: inView(state.open).filter((branch) => before.open.has(branch)),
      opened: inView(state.open).filter((branch) => !before.open.has(branch) && !crossed.includes(branch)),
      closed: inView(before.open).filter((branch) => !state.open.has(branch)),
      locked: branches.filter((branch) => branch.hold === "locked"),
      failed: crossed,
      source: buses.filter((bus) => bus.kind === "source"),
      found: inView(found),
    };
    for (const [name, items] of Object.entries(marked)) mark(MARKS[name], items);

    const changed = [...crossed, ...marked.opened, ...marked.closed];
    for (const spot of spots([...changed, ...marked.open, ...marked.source, ...marked.found])) {
      spot.reach = 3;
      this.taken.push({ x: spot[0], y: spot[1], halfWidth: 7, halfHeight: 7 });
    }
    const namedBuses = few(buses, MOST_BUS_NAMES);
    for (const [x, y] of spots(namedBuses)) this.taken.push({ x, y, halfWidth: 2, halfHeight: 2 });
    const named = [[...changed, ...marked.open], changed, inView(moved), []].find((items) => items.length <= MOST_SWITCH_NAMES);
    for (const item of new Set([...marked.found, ...named])) {
      const fill = marked.closed.includes(item) ? MARKS.closed.fill : marked.opened.includes(item) ? MARKS.opened.stroke : INK;
      this.label(this.targets.get(item), item.name, [8, 18], { fill, class: "name" });
    }
    for (const bus of namedBuses) {
      if (!found.includes(bus)) this.label(this.targets.get(bus), bus.name, [3, 8], { class: "bus" });
    }
    return used;
  }
}

// Each place is judged by the limits that apply to it. By voltage, a branch takes its lower end's.
function styleOf(item, state, key, range) {
  if (state.dead.has(item)) return DEAD;
  if (state.broken.has(item)) return BROKEN;
  if (state.existing.has(item)) return EXISTING;
  if (!state[key] || (!item.ends && key !== "low")) return UNKNOWN;
  if (item.ends && key === "low") {
    const [lower] = item.ends.filter((bus) => state.low[bus.index]).sort((a, b) => state.low[a.index] - state.low[b.index]);
    return lower ? styleOf(lower, state, key, range) : UNKNOWN;
  }
  const value = state[key][item.index], [floor, ceiling] = item.band ?? [];
  if (!value && (key === "low" || (key === "loading" && !item.isRated))) return UNKNOWN;
  if (key === "low" && floor != null && (value < floor + NEAR_PU || value + (state.spread?.[item.index] ?? 0) > ceiling - NEAR_PU)) return NEAR;
  if (key === "loading" && item.limit && value > item.limit - NEAR_PERCENT) return NEAR;
  const share = (value - range[0]) / (range[1] - range[0]);
  return WITHIN[Math.max(0, Math.min(RAMP.length - 1, Math.floor(RAMP.length * (key === "low" ? 1 - share : share))))];
}
