// Draws a page of traces and the field map. review_page.py writes the data.
function reviewTraces(scan, canvas) {
  "use strict";
  function bytes(text) {
    const plain = atob(text), out = new Uint8Array(plain.length);
    for (let i = 0; i < plain.length; i++) out[i] = plain.charCodeAt(i);
    return out.buffer;
  }
  const codes = new Int8Array(bytes(scan.codes));
  const steps = new Float32Array(bytes(scan.steps));
  const fields = scan.map && new Float32Array(bytes(scan.map.fields));
  const [, nChannels, nTimes] = scan.shape;
  const pen = canvas.getContext("2d");
  const LEFT = 135, RIGHT = 1290, TOP = 44, BOTTOM = canvas.height - 48;
  const LONGEST_PAGE = 60; // seconds, for a run
  const COLOURS = { unreviewed: "#d08000", accepted: "#108030", rejected: "#c03030" };

  // The time of day, with the pauses.
  function clock(time) {
    if (scan.sinceMidnight === null) return "";
    const paused = scan.pauses.reduce((sum, [at, length]) => sum + (at <= time ? Math.max(length, 0) : 0), 0);
    return new Date(1000 * (scan.sinceMidnight + time + paused)).toISOString().slice(11, 19);
  }

  // A channel less another between two times, with NaN where nothing is held.
  function trace([plus, minus], from, to) {
    const out = new Float32Array(Math.round((to - from) * scan.sfreq)).fill(NaN);
    scan.starts.forEach((start, piece) => {
      const offset = Math.round((start - from) * scan.sfreq);
      if (offset >= out.length || offset + nTimes <= 0) return;
      const [a, b] = [plus, minus ?? plus].map((channel) => piece * nChannels + channel);
      for (let t = Math.max(-offset, 0); t < Math.min(nTimes, out.length - offset); t++) {
        out[offset + t] = codes[a * nTimes + t] * steps[a] - (minus === null ? 0 : codes[b * nTimes + t] * steps[b]);
      }
    });
    return out;
  }

  const largest = (values) => values.reduce((top, v) => Math.max(top, Math.abs(v) || 0), 0);

  // What one row's height stands for: 1, 2 or 5 times a power of ten, near a typical peak
  // and well above the background.
  function rowSize(view, typical, gain) {
    const pairs = view.groups.flat().flatMap(([, own]) => own);
    const peaks = pairs.map((pair) => largest(trace(pair, typical - 0.1, typical + 0.1)));
    const around = pairs.flatMap((pair) => [...trace(pair, typical - 1, typical + 1)]).filter((v) => v).map(Math.abs);
    const background = around.sort((a, b) => a - b)[around.length >> 1] || 0;
    const size = (Math.max(largest(peaks) / (view.negativeUp ? 1.3 : 0.6), 10 * background) * view.scale || 1) / gain;
    const power = 10 ** Math.floor(Math.log10(size));
    return power * [5, 2, 1].find((step) => step * power <= size * 1.2);
  }

  function line(points, colour) {
    pen.strokeStyle = colour;
    pen.beginPath();
    let isDown = false;
    for (const [x, y] of points) {
      if (Number.isNaN(y)) isDown = false;
      else isDown ? pen.lineTo(x, y) : (pen.moveTo(x, y), (isDown = true));
    }
    pen.stroke();
  }

  function text(words, x, y, colour = "black", align = "left", width = undefined) {
    Object.assign(pen, { fillStyle: colour, textAlign: align });
    pen.fillText(words, x, y, width);
  }

  function band(x, from, to, colour) {
    pen.fillStyle = colour;
    pen.fillRect(x(from), TOP, x(to) - x(from), BOTTOM - TOP);
  }

  function drawFrame(x, from, to, runs, marks) {
    band(x, from, to, "#e6e6e6"); // what stays grey was left out
    scan.used.forEach(([start, stop]) => band(x, start - 0.4, stop + 0.4, "white"));
    runs.forEach(([start, stop]) => band(x, start, stop, "#fff7dd"));
    const every = Math.ceil((to - from) / 11);
    for (let second = Math.max(Math.ceil(from), 0); second <= to; second++) {
      line([[x(second), TOP], [x(second), BOTTOM]], "#d5d5d5");
      if (second % every) continue;
      text(`${second} s`, x(second), BOTTOM + 19, "black", "center");
      text(clock(second), x(second), BOTTOM + 39, "#555", "center");
    }
    scan.notes.filter(([at]) => at >= from && at <= to).forEach(([at, , words]) => {
      line([[x(at), 2], [x(at), BOTTOM]], "#3060c0");
      text(words, x(at) + 4, 16, "#3060c0", "left", 400);
    });
    marks.filter(({ time }) => time >= from && time <= to).forEach(({ time, label, status, isProposal, isCurrent }) => {
      if (isCurrent) band(x, time - 0.12, time + 0.12, "#ff000018");
      text(`${isProposal ? "\u25bd" : "\u25bc"}${label}`, x(time) - 7, TOP - 4, COLOURS[status]);
    });
  }

  function drawRows(x, from, to, view, size) {
    const groups = [...view.groups, ...(scan.auxiliary.length ? [scan.auxiliary] : [])];
    const step = (BOTTOM - TOP) / (groups.flat().length + 0.6 * groups.length + 0.4);
    let y = TOP + 0.4 * step;
    groups.forEach((group) => {
      y += 0.6 * step;
      group.forEach(([label, pairs]) => {
        const isSensor = group !== scan.auxiliary;
        text(label, 6, y + 5, "black", "left", LEFT - 12);
        for (const pair of isSensor ? pairs : [[pairs, null]]) {
          const values = trace(pair, from, to);
          const perRow = isSensor ? ((view.negativeUp ? 1 : -1) * size) / view.scale : -largest(values) / 0.7 || 1;
          line(Array.from(values, (v, t) => [x(from + t / scan.sfreq), y + (step * v) / perRow]),
            isSensor ? (pairs.length > 1 ? "#000a" : "black") : "#b03030");
        }
        y += step;
      });
    });
    line([[RIGHT + 20, BOTTOM - 50 - step], [RIGHT + 20, BOTTOM - 50]], "black");
    text(`${+size.toPrecision(2)} ${view.unit}`, RIGHT + 28, BOTTOM - 55);
    text(view.negativeUp ? "Negative is up." : "Positive is up.", RIGHT + 16, BOTTOM - 24);
    text(scan.filter, RIGHT + 16, BOTTOM - 2, "black", "left", 190);
  }

  function drawMap(event) {
    const map = scan.map, n = map.places.length, [cx, cy, radius] = [1395, 160, 90];
    const values = fields.slice(event * n, (event + 1) * n).map((v) => (map.signed ? v : Math.abs(v)));
    const top = largest(values) || 1, side = Math.sqrt(map.weights.length);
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
    line([[cx - 12, cy - radius], [cx, cy - radius - 16], [cx + 12, cy - radius]], "black");
    text("L", cx - radius, cy - radius + 10);
    text("R", cx + radius - 10, cy - radius + 10);
    map.places.forEach(([x, y]) => pen.fillRect(cx + radius * x - 1, cy - radius * y - 1, 2, 2));
    text(`Up to ${+(top * map.scale).toPrecision(2)} ${map.unit}`, cx - radius, cy + radius + 25);
    if (map.signed) text("Blue is negative.", cx - radius, cy + radius + 47);
  }

  // "event" indexes scan.events, and is undefined for an event without traces.
  function draw({ event, time, typical, view, gain, runs, wholeRun, marks }) {
    pen.clearRect(0, 0, canvas.width, canvas.height);
    pen.font = "17px sans-serif";
    if (event === undefined) {
      canvas.dataset.seconds = 0;
      return text("This page holds no traces of this event. mne-beamplus review shows all events.", 20, 40);
    }
    let [from, to] = [time - scan.page / 2, time + scan.page / 2];
    const run = runs.find(([start, stop]) => start - 0.1 <= time && time <= stop + 0.1);
    if (run && wholeRun) {
      const half = Math.min(Math.max(run[1] - run[0] + 2, scan.page), LONGEST_PAGE) / 2;
      const middle = Math.min(Math.max((run[0] + run[1]) / 2, time - half + 1), time + half - 1);
      [from, to] = [middle - half, middle + half];
    }
    const x = (t) => LEFT + (RIGHT - LEFT) * Math.min(Math.max((t - from) / (to - from), 0), 1);
    canvas.dataset.seconds = to - from;
    drawFrame(x, from, to, runs, marks);
    drawRows(x, from, to, scan.views[view], rowSize(scan.views[view], typical, gain));
    if (scan.map) drawMap(event);
  }

  return { draw, clock };
}
