// Keeps the connection, and the state that the parts of the page draw from.

const SILENCE_MS = 10000;
const LONGEST_RETRY_MS = 5000;

const state = { model: null, devices: new Map(), names: [], picked: null, connected: false, trouble: "" };
const list = new DeviceList(state, pick);
const timeline = new Timeline();
const signal = new SignalPlots();
let socket = null;

function connect(retryMs = 250) {
  const own = new WebSocket(new URL(`live${location.search}`, location.href.replace(/^http/, "ws")));
  let watchdog = 0;
  // A link that dies in silence, as when a phone sleeps, closes nothing.
  const expectNews = () => {
    clearTimeout(watchdog);
    watchdog = setTimeout(own.onclose, SILENCE_MS);
  };
  own.onmessage = ({ data }) => {
    retryMs = 250;
    expectNews();
    take(JSON.parse(data));
  };
  own.onclose = () => {
    clearTimeout(watchdog);
    own.onclose = own.onmessage = null;
    own.close();
    state.connected = false;
    state.trouble = "This page has no connection to harbpd, and keeps trying. Check that harbpd still runs.";
    draw();
    setTimeout(() => connect(Math.min(2 * retryMs, LONGEST_RETRY_MS)), retryMs);
  };
  expectNews();
  socket = own;
}

function take(news) {
  if (news.model) Object.assign(state, { model: news.model, connected: true });
  if (news.rows) takeRows(news);
  const wanted = [state.picked, nameInAddress(), state.names[0]].find((name) => state.devices.has(name));
  if (wanted !== undefined && (wanted !== state.picked || news.model)) watch(wanted);
  if (news.rows) draw();
  if (news.history?.name === state.picked) timeline.draw(state.model, news.history);
  if (news.signal?.name === state.picked) signal.add(news.signal.samples);
}

function takeRows({ reset, removed, rows, trouble }) {
  const { devices } = state;
  if (reset) devices.clear();
  for (const name of removed) devices.delete(name);
  const known = devices.size;
  for (const row of rows) devices.set(row.name, { ...row, receivedAt: performance.now() });
  if (reset || removed.length || devices.size !== known) {
    state.names = [...devices.keys()].sort(new Intl.Collator(undefined, { numeric: true }).compare);
  }
  state.trouble = trouble;
}

function nameInAddress() {
  return new URLSearchParams(location.hash.slice(1)).get("device");
}

function pick(name) {
  history.replaceState(null, "", `#${new URLSearchParams({ device: name })}`);
  if (name !== state.picked) watch(name);
  draw();
}

function watch(name) {
  state.picked = name;
  timeline.draw(state.model, { bouts: [], seconds: {} });
  signal.reset(state.model);
  if (state.connected) socket.send(name);
}

function draw() {
  const { model, devices, picked, connected, trouble } = state;
  setChip(byId("connection"), connected ? "Live" : "Reconnecting", connected ? "good" : "bad");
  setText(byId("trouble"), trouble);
  byId("trouble").hidden = !trouble;
  byId("empty").hidden = devices.size > 0;
  byId("main").hidden = devices.size === 0;
  if (!model) return;
  setText(byId("model"), `model ${model.name}`);
  list.draw();
  if (devices.has(picked)) drawDevice(model, devices.get(picked));
}

function drawDevice(model, device) {
  const { name, link, activity, confidence, quality } = device;
  const fault = faultOf(model, device);
  const isCurrent = state.connected && link === "online" && !isSilent(model, device);
  const isKnown = activity !== undefined && activity !== "unknown";
  const percent = `${Math.floor(100 * confidence)}%`;
  byId("now").classList.toggle("past", !isCurrent || !activity);
  byId("now").style.setProperty("--colour", colourOf(model, activity));
  setText(byId("name"), name);
  setText(byId("activity"), !activity ? "No answer yet" : isCurrent ? words(activity) : `Last seen: ${words(activity)}`);
  byId("confidence-bar").parentElement.hidden = !isKnown;
  byId("confidence-bar").style.width = percent;
  setText(byId("confidence"), isKnown ? `${percent} confidence` : whyNoActivity(model, device));

  if (!state.connected) setChip(byId("link"), "Not known", "");
  else if (link === "online" && !isCurrent) setChip(byId("link"), "No data", "bad");
  else setChip(byId("link"), words(link), isCurrent ? "good" : "bad");
  if (!quality || !isCurrent) setChip(byId("quality"), "Not known", "");
  else setChip(byId("quality"), quality === "ok" ? "Good" : words(quality), quality === "ok" ? "good" : "bad");
  const age = ageOf(device);
  setText(byId("age"), !activity ? "None" : isCurrent && age < 4 ? "Just now" : `${duration(age)} ago`);
  setText(byId("advice"), fault?.advice ?? "");
  byId("advice").hidden = !fault || !state.connected;
}

function whyNoActivity(model, { activity, quality }) {
  if (!activity) return `The first answer needs ${(model.window / model.rate).toFixed(1)} s of samples.`;
  return quality === "ok" ? "This motion is unlike any that the model knows." : "The signal cannot be trusted.";
}

// The system's theme rules until the button is used. A browser may forbid storage, and then forgets the choice.
function setUpTheme() {
  const system = matchMedia("(prefers-color-scheme: dark)");
  let chosen = null;
  const apply = () => {
    document.documentElement.dataset.theme = chosen ?? (system.matches ? "dark" : "light");
    signal.redraw();
  };
  try {
    chosen = localStorage.getItem("harbpd-theme");
  } catch {}
  system.addEventListener("change", apply);
  byId("theme").addEventListener("click", () => {
    chosen = document.documentElement.dataset.theme === "dark" ? "light" : "dark";
    apply();
    try {
      localStorage.setItem("harbpd-theme", chosen);
    } catch {}
  });
  apply();
}

setUpTheme();
addEventListener("resize", () => {
  timeline.redraw();
  signal.redraw();
  draw();
});
setInterval(() => state.model && draw(), 1000);
connect();
