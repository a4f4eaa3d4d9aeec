// The timeline with its totals, and the live signal.

const SPANS = new Map([["2 min", 120], ["15 min", 900], ["2 h", 7200], ["1 day", 86400]]);
const TICK_STEPS = [30, 60, 300, 600, 1800, 3600, 4 * 3600, 12 * 3600];

// One lane for each activity, so that position tells them apart.
class Timeline {
  #span = 120;
  #last = null;

  constructor() {
    for (const [text, seconds] of SPANS) {
      const button = byId("spans").appendChild(element("button", "", text));
      button.setAttribute("aria-pressed", seconds === this.#span);
      button.addEventListener("click", () => {
        this.#span = seconds;
        for (const other of byId("spans").children) other.setAttribute("aria-pressed", other === button);
        this.redraw();
      });
    }
  }

  redraw() {
    if (this.#last) this.draw(...this.#last);
  }

  draw(model, history) {
    this.#last = [model, history];
    const { bouts, seconds, truncated } = history;
    const [, end, current] = bouts.at(-1) ?? [0, 0, null];
    const start = end - this.#span;
    const percent = (length) => `${(100 * length) / this.#span}%`;
    const spent = new Map(Object.entries(seconds));
    const total = [...spent.values()].reduce((sum, part) => sum + part, 0);
    const rows = model.labels.map((label) => {
      const lane = element("div", "lane");
      for (const [from, to, activity] of bouts) {
        if (activity !== label || to <= start) continue;
        const bout = lane.appendChild(element("span"));
        bout.style.right = percent(end - to);
        bout.style.width = percent(to - Math.max(from, start));
        bout.title = `${words(label)} from ${clockTime(from, true)}, for ${duration(to - from)}`;
      }
      const row = this.#row(label, lane, spent.get(label) ?? 0, total);
      row.className = label === current ? "current" : spent.has(label) ? "" : "unused";
      row.style.setProperty("--colour", colourOf(model, label));
      return row;
    });
    byId("lanes").replaceChildren(...rows);
    byId("forgotten").hidden = !truncated || bouts[0][0] <= start;
    if (truncated) setText(byId("forgotten"), `The timeline before ${clockTime(bouts[0][0], true)} is no longer kept.`);
    byId("axis").replaceChildren(...(bouts.length ? this.#ticks(start, end) : []));
  }

  #row(label, lane, seconds, total) {
    const [row, name, bar] = [element("tr"), element("th", "", words(label)), element("span", "bar")];
    const cells = [element("td"), element("td", "share"), element("td", "spent", seconds ? duration(seconds) : "–")];
    Object.assign(name, { scope: "row", title: label });
    bar.appendChild(element("span")).style.width = `${(100 * seconds) / (total || 1)}%`;
    cells[0].append(lane);
    cells[1].append(bar);
    cells[1].title = `${Math.round((100 * seconds) / (total || 1))}% of the time`;
    row.append(name, ...cells);
    return row;
  }

  #ticks(start, end) {
    const pixels = byId("axis").clientWidth / this.#span;
    const step = TICK_STEPS.find((seconds) => seconds * pixels > 70) ?? TICK_STEPS.at(-1);
    const margin = 20 / pixels;
    const ticks = [];
    for (let time = Math.ceil(Math.max(start + margin, 0) / step) * step; time < end - margin; time += step) {
      const tick = element("span", "", clockTime(time, step < 60));
      tick.style.left = `${(100 * (time - start)) / this.#span}%`;
      // An absurd time is too large to grow by a step.
      if (ticks.push(tick) > 50) return [];
    }
    return ticks;
  }
}

const SIGNAL_SECONDS = 8;
const AXIS_STYLES = { x: ["--c1", []], y: ["--c5", [7, 3]], z: ["--c2", [2, 2]] };
const SENSORS = { acc: ["Acceleration, m/s²", 5], gyro: ["Rotation, rad/s", 1], mag: ["Magnetic field", 1] };
const AXIS_WIDTH = 30;

function roundUp(value) {
  const decade = 10 ** Math.floor(Math.log10(value));
  return decade * ([1, 1.5, 2, 3, 5].find((factor) => factor * decade >= value) ?? 10);
}

// Samples come a hop at a time, and are let in at their own rate, so that the curves glide.
class SignalPlots {
  #model = null;
  #plots = [];
  #samples = [];
  #shownUpTo = 0;
  #drawnAt = 0;
  #frame = 0;

  reset(model) {
    [this.#model, this.#samples, this.#shownUpTo] = [model, [], 0];
    const sensors = [...new Set(model.channels.map((channel) => channel.slice(0, -2)))];
    this.#plots = sensors.map((sensor) => {
      const [position, kind] = [sensor.split(".").slice(0, -1).join("."), sensor.split(".").at(-1)];
      const [title, leastRange] = Object.hasOwn(SENSORS, kind) ? SENSORS[kind] : [kind, 1];
      const [figure, canvas] = [element("figure"), element("canvas")];
      canvas.setAttribute("role", "img");
      canvas.setAttribute("aria-label", `The last ${SIGNAL_SECONDS} seconds: ${title}`);
      figure.append(element("figcaption", "", position ? `${words(position)}: ${title}` : title), canvas);
      const columns = [...model.channels.keys()].filter((column) => model.channels[column].slice(0, -2) === sensor);
      return { figure, canvas, columns, leastRange };
    });
    byId("plots").replaceChildren(...this.#plots.map((plot) => plot.figure));
    this.redraw();
  }

  // Takes the latest window, and keeps the part that does not overlap what came before.
  add(latest) {
    const old = this.#samples;
    const overlaps = (count) => latest.slice(0, count).every((row, i) => `${row}` === `${old[old.length - count + i]}`);
    let overlap = Math.min(latest.length - 1, old.length);
    while (overlap > 0 && !overlaps(overlap)) overlap -= 1;
    if (overlap <= 0 && this.#model.hop < this.#model.window) [this.#samples, this.#shownUpTo] = [[], 0];
    this.#samples.push(...latest.slice(Math.max(overlap, 0)));
    const surplus = this.#samples.length - Math.ceil(SIGNAL_SECONDS * this.#model.rate) - 2 * this.#model.hop;
    if (surplus > 0) {
      this.#samples.splice(0, surplus);
      this.#shownUpTo -= surplus;
    }
    const lag = matchMedia("(prefers-reduced-motion: reduce)").matches ? 0 : 1.25 * this.#model.hop;
    this.#shownUpTo = Math.max(this.#shownUpTo, this.#samples.length - lag);
    this.redraw();
  }

  redraw() {
    if (this.#frame || !this.#model) return;
    this.#drawnAt = performance.now();
    this.#frame = requestAnimationFrame(() => this.#step());
  }

  #step() {
    const elapsed = (performance.now() - this.#drawnAt) / 1000;
    this.#shownUpTo = Math.min(this.#shownUpTo + elapsed * this.#model.rate, this.#samples.length);
    this.#frame = 0;
    if (this.#shownUpTo < this.#samples.length) this.redraw();
    for (const plot of this.#plots) this.#draw(plot);
  }

  #draw({ canvas, columns, leastRange }) {
    const { clientWidth: width, clientHeight: height } = canvas;
    [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
    const pen = canvas.getContext("2d");
    const style = getComputedStyle(canvas);
    pen.scale(devicePixelRatio, devicePixelRatio);

    const values = this.#samples.flatMap((row) => columns.map((column) => row[column] ?? 0));
    const top = roundUp(values.reduce((most, value) => Math.max(most, value), leastRange));
    const bottom = -roundUp(values.reduce((most, value) => Math.max(most, -value), Math.max(leastRange, top / 4)));
    const yOf = (value) => 9 + ((top - value) / (top - bottom)) * (height - 18);
    Object.assign(pen, { font: `11px ${style.fontFamily}`, textAlign: "right", textBaseline: "middle" });
    for (const value of [bottom, 0, top]) {
      pen.fillStyle = style.getPropertyValue("--line");
      pen.fillRect(AXIS_WIDTH, Math.round(yOf(value)), width, 1);
      pen.fillStyle = style.getPropertyValue("--muted");
      pen.fillText(`${value}`.replace("-", "−"), AXIS_WIDTH - 6, yOf(value));
    }

    const count = SIGNAL_SECONDS * this.#model.rate;
    const first = Math.max(Math.ceil(this.#shownUpTo - count), 0);
    const xOf = (index) => width - ((this.#shownUpTo - index) / count) * (width - AXIS_WIDTH);
    for (const column of columns) {
      const [colour, dashes] = AXIS_STYLES[this.#model.channels[column].at(-1)] ?? AXIS_STYLES.x;
      Object.assign(pen, { strokeStyle: style.getPropertyValue(colour), lineWidth: 1.5, lineJoin: "round" });
      pen.setLineDash(dashes);
      pen.beginPath();
      for (let index = first; index < this.#shownUpTo; index += 1) {
        const value = this.#samples[index][column];
        if (value === null) continue;
        // A missing value leaves a gap.
        if (index > first && this.#samples[index - 1][column] !== null) pen.lineTo(xOf(index), yOf(value));
        else pen.moveTo(xOf(index), yOf(value));
      }
      pen.stroke();
    }
  }
}
