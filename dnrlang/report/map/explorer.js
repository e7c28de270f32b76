// The map with its controls, its legend and the voltage profile, for the states of one order.

const BUSES_AROUND_A_STEP = 200, BUSES_AROUND_A_FIND = 25;
const RAMP_ENDS = {
  low: ([low, high]) => [`${high.toFixed(3)}`, `${low.toFixed(3)} pu`],
  loading: ([, high]) => ["0", `${high.toFixed(0)}% loading`],
  flow: ([, high]) => ["0", `${high.toFixed(0)} kVA at 1 pu`],
};

class Explorer {
  constructor(root, network, { states, before }) {
    const part = (name) => root.querySelector(`[data-part=${name}]`);
    for (const name of ["step", "colour", "status", "legend", "find", "suggestions"]) this[name] = part(name);
    Object.assign(this, { network, found: [], documents: states, states: [], beforeIndex: before });
    const linesAbout = (item) => describe(item, this.state), last = states.length - 1;
    this.map = new NetworkMap(part("map"), network, linesAbout, () => this.drawSoon());
    this.profile = new Plot(part("profile"), 230, linesAbout);
    this.before = this.stateAt(before);

    // One scale for all states, so that a colour means the same in each.
    const solved = states.flatMap((state, index) => (state.changes ? [this.stateAt(index)] : []));
    this.ranges = {};
    for (const option of this.colour.options) {
      const key = option.value, items = key === "low" ? network.shownBuses : network.branches;
      const [low, high] = extent(solved.flatMap((state) => extent(items.map((item) => state[key]?.[item.index]).filter(Boolean))).filter(isFinite));
      option.disabled = low > high;
      if (!option.disabled) this.ranges[key] = key === "low" ? [Math.min(low, high - 0.001), high] : [0, high];
    }
    part("profile").parentNode.hidden = !this.ranges.low;

    this.step.max = last;
    part("before").onclick = () => this.show(before);
    part("after").onclick = () => this.show(last);
    part("previous").onclick = () => this.goTo(this.index - 1);
    part("next").onclick = () => this.goTo(this.index + 1);
    part("in").onclick = () => this.map.move(2);
    part("out").onclick = () => this.map.move(0.5);
    part("all").onclick = () => { this.map.showAll(); this.draw(); };
    this.step.oninput = () => this.goTo(this.step.valueAsNumber);
    this.colour.onchange = () => this.draw();
    this.find.oninput = () => this.suggest();
    this.find.onkeydown = ({ key }) => key === "Enter" && this.suggestions.querySelector("button")?.click();

    this.step.value = last;
    const { failed, open } = this.state, operated = network.branches.filter((branch) => open.has(branch) !== this.before.open.has(branch));
    if (failed.size) this.map.frame([...failed, ...operated], BUSES_AROUND_A_STEP);
    this.show(last);
  }

  get index() { return this.step.valueAsNumber; }

  get state() { return this.stateAt(this.index); }

  stateAt(index) { return (this.states[index] ??= this.network.state(this.documents[index])); }

  // The switches that this state's step has operated.
  get moved() {
    const { open } = this.state, earlier = this.stateAt(Math.max(0, this.index - 1)).open;
    return [...open, ...earlier].filter((branch) => open.has(branch) !== earlier.has(branch));
  }

  goTo(index) {
    this.step.value = index;
    this.map.frame(this.moved, BUSES_AROUND_A_STEP);
    this.show(this.index);
  }

  show(index) {
    this.step.value = index;
    const { state } = this, isBefore = index === this.beforeIndex, isAfter = index === this.documents.length - 1;
    const role = isBefore && isAfter ? "Before and after. " : isBefore ? "Before. " : isAfter ? "After. " : "";
    const dead = this.network.shownBuses.filter((bus) => state.dead.has(bus)).length;
    const off = dead ? `, ${dead.toLocaleString("en")} ${dead === 1 ? "bus" : "buses"} without supply` : "";
    this.status.textContent = `${role}${state.title}; ${state.summary}${off}.`;
    this.drawAll();
  }

  suggest() {
    const matches = this.network.search(this.find.value);
    this.suggestions.replaceChildren();
    if (this.find.value.trim() && !matches.length) htmlElement(this.suggestions, "p", { textContent: "No bus or branch has such a name." });
    for (const item of matches) {
      htmlElement(this.suggestions, "button", { textContent: titleOf(item) }).onclick = () => {
        this.suggestions.replaceChildren();
        this.found = [item];
        this.map.frame(this.found, BUSES_AROUND_A_FIND);
        this.draw();
      };
    }
  }

  drawSoon() {
    cancelAnimationFrame(this.request);
    this.request = requestAnimationFrame(() => this.draw());
  }

  drawAll(isPrinting) {
    this.draw(isPrinting);
    this.profile.clear(isPrinting);
    if (this.ranges.low) drawProfile(this.profile, this.network, this.state, this.before, this.ranges.low);
  }

  draw(isPrinting) {
    const { state, before, moved, found } = this, key = this.colour.value, range = this.ranges[key];
    this.map.clear(isPrinting);
    const used = this.map.draw({ state, before, moved, found, key, range });
    this.legend.replaceChildren();
    const entry = (name, width) => {
      const item = htmlElement(this.legend, "span"), svg = svgElement(item, "svg", { width, height: 18 });
      item.append(name);
      return svg;
    };
    if (state[key]) {
      const [first, last] = RAMP_ENDS[key](range), svg = entry(last, 14 * RAMP.length);
      RAMP.forEach((fill, k) => this.map.marks([[14 * k + 7, 9]], { shape: "square", size: 7, fill }, svg));
      svg.before(first);
    }
    for (const style of [...used].filter((each) => each.name)) {
      if (style.shape) this.map.marks([[9, 9]], { ...style, size: Math.min(style.size, 7) }, entry(style.name, 18));
      else this.map.path(["M2 9h14"], { ...style, width: 4 }, entry(style.name, 18));
    }
  }
}
