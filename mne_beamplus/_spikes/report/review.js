// Runs the review in the report. review_page.py writes the data that it reads.
(function () {
  "use strict";
  const part = (name) => document.getElementById("review-" + name);
  const scan = JSON.parse(part("data").textContent);
  const bytes = (text) => Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer;
  const codes = new Int8Array(bytes(scan.codes));
  const steps = new Float32Array(bytes(scan.steps));
  const [, nChannels, nTimes] = scan.shape;
  const STATES = { u: "unreviewed", a: "accepted", r: "rejected" };
  const LISTED = 300; // events around the current one that get a button
  const LEFT = 130, RIGHT = 1040, TOP = 20; // of the traces, in the canvas's pixels

  // Each focus's marks in the order of showing, and the snippet of each that has one.
  const snippets = scan.foci.map(() => new Map());
  scan.events.forEach(([focus, mark], i) => snippets[focus].set(mark, i));
  const orders = scan.foci.map((focus, f) => [
    ...snippets[f].keys(),
    ...focus.times.map((_, mark) => mark).filter((mark) => !snippets[f].has(mark)),
  ]);

  const key = "mne-beamplus-review-" + scan.key;
  let state = {
    focus: 0, place: 0, view: 0, gain: 1,
    decisions: scan.foci.map((f) => (f.grade === "unlikely" ? "r" : "u").repeat(f.times.length)),
  };
  let remembered = true;
  try {
    state = JSON.parse(localStorage.getItem(key)) || state;
  } catch (error) {
    remembered = false;
  }
  const history = [];

  function sample(snippet, channel, time) {
    if (channel === null) return 0;
    const row = snippet * nChannels + channel;
    return codes[row * nTimes + time] * steps[row];
  }

  function trace(snippet, [plus, minus]) {
    return Array.from({ length: nTimes }, (_, t) => sample(snippet, plus, t) - sample(snippet, minus, t));
  }

  // One size for all events of a focus, so that a weak one looks weak: 1, 2 or 5 times a
  // power of ten, near the peak of its typical event.
  function rowSize(view) {
    const typical = [...snippets[state.focus].values()].slice(0, 2).pop();
    const [from, to] = [-0.1, 0.1].map((s) => Math.round(nTimes / 2 + s * scan.sfreq));
    const peaks = view.rows.flatMap(([, pairs]) =>
      pairs.map((pair) => Math.max(...trace(typical, pair).slice(from, to).map(Math.abs))));
    const size = (Math.max(...peaks) * view.scale || 1) / state.gain / (view.negativeUp ? 1 : 0.6);
    const power = 10 ** Math.floor(Math.log10(size));
    return power * [5, 2, 1].find((step) => step * power <= size * 1.2);
  }

  function line(pen, points, colour) {
    pen.strokeStyle = colour;
    pen.beginPath();
    points.forEach(([x, y]) => pen.lineTo(x, y));
    pen.stroke();
  }

  function drawTraces(pen, snippet, view, step) {
    const x = (t) => LEFT + ((RIGHT - LEFT) * t) / (nTimes - 1);
    const size = rowSize(view), bottom = pen.canvas.height - 45;
    const row = (label, i, traces, perPixel, colour) => {
      const y = TOP + step * (i + 1);
      pen.fillText(label, 6, y + 5, LEFT - 12);
      traces.forEach((values) => line(pen, values.map((v, t) => [x(t), y + v / perPixel]), colour));
    };
    for (let s = -1; s <= 1; s += 0.5) {
      const at = x((nTimes - 1) / 2 + s * scan.sfreq);
      line(pen, [[at, TOP], [at, bottom]], s ? "#e3e3e3" : "#e8a0a0");
    }
    const perPixel = ((view.negativeUp ? 1 : -1) * size) / view.scale / step;
    view.rows.forEach(([label, pairs], i) =>
      row(label, i, pairs.map((pair) => trace(snippet, pair)), perPixel, pairs.length > 1 ? "#0007" : "black"));
    Object.entries(scan.auxiliary).forEach(([name, channel], i) => {
      const values = trace(snippet, [channel, null]);
      row(name, view.rows.length + i, [values], -(Math.max(...values.map(Math.abs)) || 1) / step / 0.7, "#b03030");
    });
    const corner = [RIGHT + 40, bottom + 15];
    line(pen, [[corner[0], corner[1] - step], corner, [corner[0] + x(scan.sfreq / 2) - LEFT, corner[1]]], "black");
    pen.fillText(`${+size.toPrecision(2)} ${view.unit}${view.negativeUp ? ", negative up" : ""}`, corner[0] + 8, corner[1] - 8);
    pen.fillText("0.5 s", corner[0] + 55, corner[1] + 20);
  }

  function drawMap(pen, snippet) {
    const map = scan.map, [cx, cy, radius] = [1170, 170, 105];
    const values = map.channels.map((c) => sample(snippet, c, nTimes >> 1)).map((v) => (map.signed ? v : Math.abs(v)));
    const top = Math.max(...values.map(Math.abs)) || 1, side = Math.sqrt(map.weights.length);
    const small = Object.assign(document.createElement("canvas"), { width: side, height: side });
    const image = new ImageData(side, side);
    map.weights.forEach((weights, i) => {
      const v = weights.reduce((sum, w, c) => sum + w * values[c], 0) / top;
      const pale = 255 * (1 - 0.9 * Math.min(Math.abs(v), 1));
      image.data.set(v > 0 ? [255, pale, pale, 255] : [pale, pale, 255, 255], 4 * i);
    });
    small.getContext("2d").putImageData(image, 0, 0);
    pen.save();
    pen.strokeStyle = "black";
    pen.beginPath();
    pen.arc(cx, cy, radius, 0, 2 * Math.PI);
    pen.stroke();
    pen.clip();
    pen.drawImage(small, cx - radius, cy - radius, 2 * radius, 2 * radius);
    pen.restore();
    line(pen, [[cx - 12, cy - radius], [cx, cy - radius - 16], [cx + 12, cy - radius]], "black");
    map.places.forEach(([x, y]) => pen.fillRect(cx + radius * x - 1, cy - radius * y - 1, 2, 2));
    pen.fillText("L", cx - radius, cy - radius + 10);
    pen.fillText("R", cx + radius - 10, cy - radius + 10);
    pen.fillText(`At the mark, up to ${+(top * map.scale).toPrecision(2)} ${map.unit}`, cx - radius, cy + radius + 25);
    if (map.signed) pen.fillText("Blue is negative.", cx - radius, cy + radius + 45);
  }

  function draw(snippet) {
    const canvas = part("canvas"), view = scan.views[state.view];
    const rows = snippet === undefined ? 0 : view.rows.length + Object.keys(scan.auxiliary).length;
    const step = Math.min(Math.max(620 / (rows + 1), 15), 70);
    canvas.height = rows ? Math.max(TOP + step * (rows + 1) + 45, 420) : 60;
    const pen = canvas.getContext("2d");
    pen.font = "15px sans-serif";
    if (!rows) return pen.fillText("This page holds no traces of this event. scan.review shows all events.", 10, 35);
    drawTraces(pen, snippet, view, step);
    if (scan.map) drawMap(pen, snippet);
  }

  function show() {
    const focus = scan.foci[state.focus], order = orders[state.focus], mark = order[state.place];
    const status = (m) => STATES[state.decisions[state.focus][m]];
    const role = order.length > 2 ? [" (the best)", " (a typical one)", " (the weakest)"][state.place] : "";
    part("focus").value = state.focus;
    part("view").value = state.view;
    part("event").textContent =
      `Event ${state.place + 1} of ${order.length}${(snippets[state.focus].has(mark) && role) || ""}, at ` +
      `${focus.times[mark].toFixed(2)} s, ${Math.abs(focus.heights[mark])} times the background: ${status(mark)}.`;
    const first = Math.max(state.place - LISTED / 2, 0);
    part("list").replaceChildren(...order.slice(first, first + LISTED).map((m, i) => {
      const button = document.createElement("button");
      button.textContent = focus.times[m].toFixed(1);
      button.className = status(m) + (m === mark ? " current" : "");
      button.onclick = () => change({ place: first + i });
      return button;
    }));
    const all = state.decisions.join("");
    part("count").textContent =
      Object.entries(STATES).map(([letter, word]) => `${all.split(letter).length - 1} ${word}`).join(", ") +
      (remembered ? "" : ". This browser cannot remember them, so save before you leave.");
    draw(snippets[state.focus].get(mark));
  }

  function change(news) {
    Object.assign(state, news);
    try {
      localStorage.setItem(key, JSON.stringify(state));
    } catch (error) {
      remembered = false;
    }
    show();
  }

  function move(by) {
    const place = state.place + by, focus = state.focus + by;
    if (place >= 0 && place < orders[state.focus].length) change({ place });
    else if (orders[focus]) change({ focus, place: by > 0 ? 0 : orders[focus].length - 1 });
    else change({});
  }

  function decide(letter, wholeFocus) {
    history.push({ ...state, decisions: [...state.decisions] });
    const old = state.decisions[state.focus], mark = orders[state.focus][state.place];
    state.decisions[state.focus] = wholeFocus ? letter.repeat(old.length) : old.slice(0, mark) + letter + old.slice(mark + 1);
    if (wholeFocus) change({});
    else move(1);
  }

  function save() {
    const rows = scan.foci.flatMap((focus, f) => focus.times.map((time, mark) =>
      [time, 0, focus.name, f + 1, focus.heights[mark], focus.grade, STATES[state.decisions[f][mark]]]));
    rows.sort((a, b) => a[0] - b[0]);
    rows.unshift(["onset", "duration", "trial_type", "focus", "height_sd", "grade", "status"]);
    const text = rows.map((row) => row.join("\t") + "\n").join("");
    const href = URL.createObjectURL(new Blob([text], { type: "text/tab-separated-values" }));
    Object.assign(document.createElement("a"), { href, download: "spikes-reviewed.tsv" }).click();
  }

  // Each button's key, and what both do.
  const actions = {
    next: ["j", () => move(1)],
    previous: ["k", () => move(-1)],
    accept: ["a", () => decide("a", false)],
    reject: ["r", () => decide("r", false)],
    "accept-focus": ["A", () => decide("a", true)],
    "reject-focus": ["R", () => decide("r", true)],
    undo: ["u", () => change(history.pop() || {})],
    larger: ["+", () => change({ gain: state.gain * 2 })],
    smaller: ["-", () => change({ gain: state.gain / 2 })],
    save: [null, save],
  };
  const keys = Object.fromEntries(Object.values(actions));
  Object.assign(keys, { ArrowRight: keys.j, ArrowLeft: keys.k });
  keys.m = () => change({ view: (state.view + 1) % Math.max(scan.views.length, 1) });
  Object.entries(actions).forEach(([name, [, action]]) => (part(name).onclick = action));
  document.addEventListener("keydown", (event) => {
    // A key must not decide on an event that the reader cannot see.
    const box = part("canvas").getBoundingClientRect();
    const visible = box.bottom > 0 && box.top < innerHeight;
    if (!visible || event.ctrlKey || event.metaKey || event.altKey || !keys[event.key]) return;
    event.preventDefault();
    keys[event.key]();
  });
  scan.foci.forEach((f, i) => part("focus").add(new Option(`Focus ${i + 1}: ${f.grade}, ${f.times.length} events`, i)));
  scan.views.forEach((view, i) => part("view").add(new Option(view.title, i)));
  part("focus").onchange = (event) => change({ focus: +event.target.value, place: 0 });
  part("view").onchange = (event) => change({ view: +event.target.value });
  show();
})();
