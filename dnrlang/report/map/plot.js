// An SVG drawing with a tooltip. All shapes of one style are one path, which keeps it quick.

const INK = "#1c2530", GREY = "#66707a";
const PRINT_WIDTH = 720, HOVER_REACH = 14, LONGEST_LABEL = 28;

const extent = (values) => values.reduce(([low, high], x) => [Math.min(low, x), Math.max(high, x)], [Infinity, -Infinity]);
const pair = ([x, y]) => `${x.toFixed(1)} ${y.toFixed(1)}`;
const polyline = (spots) => `M${spots.map(pair).join("L")}`;

// Each follows a move to its centre.
const SHAPES = {
  circle: (r) => `m${-r} 0a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`,
  square: (r) => `m${-r} ${-r}h${2 * r}v${2 * r}h${-2 * r}z`,
  diamond: (r) => `m0 ${-r}l${r} ${r}l${-r} ${r}l${-r} ${-r}z`,
  triangle: (r) => `m0 ${-r}l${r} ${1.7 * r}h${-2 * r}z`,
  cross: (r) => `m${-r} ${-r}l${2 * r} ${2 * r}m0 ${-2 * r}l${-2 * r} ${2 * r}`,
  bar: (r) => `m0 ${-r}v${2 * r}`,
};

function svgElement(parent, tag, attributes) {
  const element = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  return element;
}

function htmlElement(parent, tag, properties = {}) {
  return Object.assign(parent.appendChild(document.createElement(tag)), properties);
}

class Plot {
  // `linesAbout` gives the tooltip of an item.
  constructor(box, printHeight, linesAbout) {
    Object.assign(this, { box, printHeight, linesAbout, svg: svgElement(box, "svg", {}) });
    this.tip = htmlElement(box, "div", { className: "tip", hidden: true });
    this.svg.onpointermove = this.svg.onclick = (event) => event.buttons || this.point(event);
    this.svg.onpointerleave = () => (this.tip.hidden = true);
  }

  clear(isPrinting) {
    [this.width, this.height] = isPrinting ? [PRINT_WIDTH, this.printHeight] : [this.box.clientWidth, this.box.clientHeight];
    this.svg.setAttribute("viewBox", `0 0 ${this.width} ${this.height}`);
    this.svg.replaceChildren();
    this.tip.hidden = true;
    this.targets = new Map(); // where each item that has a tooltip is
    this.taken = []; // the boxes that a label must keep clear of
  }

  path(pieces, { fill = "none", stroke = "none", width = 1, dash = "none" }, parent = this.svg) {
    if (pieces.length) svgElement(parent, "path", { d: pieces.join(""), fill, stroke, "stroke-width": width, "stroke-dasharray": dash });
  }

  marks(spots, style, parent) {
    const shape = SHAPES[style.shape](style.size);
    this.path(spots.map((spot) => `M${pair(spot)}${shape}`), style, parent);
  }

  text([x, y], words, attributes = {}) {
    const element = svgElement(this.svg, "text", { x, y, fill: GREY, "text-anchor": "middle", ...attributes });
    element.textContent = words;
    return element;
  }

  // Put a name on the first side of its spot where it covers nothing. Without one, leave it out.
  label([x, y], name, gaps, attributes) {
    const element = this.text([0, 0], name.length > LONGEST_LABEL ? `${name.slice(0, LONGEST_LABEL - 1)}…` : name, attributes);
    const halfWidth = element.getComputedTextLength() / 2 + 1, halfHeight = 7;
    for (const gap of gaps) {
      for (const [right, down] of [[0, -1], [0, 1], [1, 0], [-1, 0], [1, -1], [-1, -1], [1, 1], [-1, 1]]) {
        const own = { x: x + right * (halfWidth + gap), y: y + down * (halfHeight + gap), halfWidth, halfHeight };
        const covers = (other) => Math.abs(other.x - own.x) < other.halfWidth + halfWidth && Math.abs(other.y - own.y) < other.halfHeight + halfHeight;
        const isInside = own.x > halfWidth && own.x < this.width - halfWidth && own.y > halfHeight && own.y < this.height - halfHeight;
        if (!isInside || this.taken.some(covers)) continue;
        element.setAttribute("transform", `translate(${own.x} ${own.y + 4})`);
        this.taken.push(own);
        return;
      }
    }
    element.remove();
  }

  spotOf({ clientX, clientY }) {
    const { left, top } = this.svg.getBoundingClientRect();
    return [clientX - left, clientY - top];
  }

  // A spot with a `reach` is a mark of that size, which wins over what lies beneath it.
  point(event) {
    const [x, y] = this.spotOf(event);
    let nearest, least = HOVER_REACH;
    for (const [item, spot] of this.targets) {
      const distance = Math.hypot(spot[0] - x, spot[1] - y) - (spot.reach ?? 0);
      if (distance <= least) [nearest, least] = [item, distance];
    }
    this.tip.hidden = !nearest;
    if (!nearest) return;
    this.tip.replaceChildren();
    for (const textContent of this.linesAbout(nearest)) htmlElement(this.tip, "div", { textContent });
    const { offsetWidth, offsetHeight } = this.tip;
    this.tip.style.left = `${x + 16 + offsetWidth > this.width ? Math.max(0, x - 16 - offsetWidth) : x + 16}px`;
    this.tip.style.top = `${Math.min(y + 12, this.height - offsetHeight)}px`;
  }
}
