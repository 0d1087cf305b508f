// Keeps the reader's decisions. traces.js draws, and review_page.py writes the data.
(function () {
  "use strict";
  const part = (name) => document.getElementById("review-" + name);
  const scan = JSON.parse(part("data").textContent);
  const traces = reviewTraces(scan, part("canvas"));
  const STATES = { u: "unreviewed", a: "accepted", r: "rejected" };
  const LISTED = 200; // events around the current one that get a button

  const held = scan.foci.map(() => new Map());
  scan.events.forEach(([focus, mark], i) => held[focus].set(mark, i));

  // All tabs share the decisions. A single one is a letter in "marks", and outweighs the one on
  // the "rest" of its focus. "into" is the focus that each has been merged with.
  const key = "mne-beamplus-decisions-" + scan.key;
  let decisions = {
    marks: scan.foci.map((focus) => focus.status),
    rest: scan.foci.map(() => "u"),
    into: scan.foci.map((_, f) => f),
  };
  let remembered = true;
  // "isDone" is set after the decision on a focus's last event, so that no key falls on another.
  const tab = { focus: 0, place: 0, order: "time", view: 0, gain: 1, wholeRun: false, isDone: false };
  const proposals = scan.foci.map((focus) => new Set(focus.proposed));
  const undos = [];

  function recall() {
    try {
      decisions = (remembered && JSON.parse(localStorage.getItem(key))) || decisions;
    } catch (error) {
      remembered = false;
    }
  }

  // A browser may refuse its storage, and the page works without.
  function quietly(action) {
    try {
      action();
    } catch (error) {}
  }

  // Change the newest decisions, since another tab may have made some meanwhile.
  function commit(change) {
    recall();
    const undo = change();
    try {
      localStorage.setItem(key, JSON.stringify(decisions));
    } catch (error) {
      remembered = false;
    }
    return undo;
  }

  function setMark(f, mark, letter) {
    const old = decisions.marks[f];
    decisions.marks[f] = old.slice(0, mark) + letter + old.slice(mark + 1);
    return () => setMark(f, mark, old[mark]);
  }

  function setEntry(list, f, value) {
    const old = decisions[list][f];
    decisions[list][f] = value;
    return () => setEntry(list, f, old);
  }

  function decide(change) {
    undos.push([commit(change), { ...tab }]);
  }

  const status = (f, mark) => STATES[decisions.marks[f][mark] === "u" ? decisions.rest[f] : decisions.marks[f][mark]];
  const group = (f) => (decisions.into[f] === f ? f : group(decisions.into[f]));
  const allMarks = () => scan.foci.flatMap((focus, f) => focus.times.map((time, mark) => ({ f, mark, time })));

  function ordered(f) {
    const { times, heights } = scan.foci[f];
    const rank = tab.order === "time" ? (m) => times[m] : (m) => -Math.abs(heights[m]);
    return times.map((_, mark) => mark).sort((a, b) => rank(a) - rank(b));
  }

  const unseen = (f) => ordered(f).filter((m) => !held[f].has(m) && decisions.marks[f][m] === "u").length;

  function showChoices() {
    const merged = (f) => (group(f) === f ? "" : `, merged with ${group(f) + 1}`);
    part("focus").replaceChildren(...scan.foci.map((focus, f) =>
      new Option(`Focus ${f + 1}: ${focus.grade}, ${focus.times.length} event${focus.times.length === 1 ? "" : "s"}${merged(f)}`, f)));
    part("merge").replaceChildren(...scan.foci.map((_, f) =>
      new Option(f === tab.focus ? "Not merged" : `Merge with focus ${f + 1}`, f)));
    part("merge").value = decisions.into[tab.focus];
    for (const name of ["focus", "order", "view"]) part(name).value = tab[name];
  }

  function showList(order) {
    const f = tab.focus, first = Math.max(tab.place - LISTED / 2, 0), list = part("list");
    list.replaceChildren(...order.slice(first, first + LISTED).map((mark, i) => {
      const button = document.createElement("button");
      button.textContent = scan.foci[f].times[mark].toFixed(1);
      button.className = status(f, mark) + (held[f].has(mark) ? "" : " unseen") +
        (proposals[f].has(mark) ? " proposed" : "") + (first + i === tab.place ? " current" : "");
      button.onclick = () => show({ place: first + i });
      return button;
    }));
    list.scrollLeft = list.querySelector(".current").offsetLeft - list.clientWidth / 2;
  }

  function show(news = {}) {
    Object.assign(tab, "place" in news && { isDone: false }, news);
    quietly(() => sessionStorage.setItem(key, JSON.stringify(tab)));
    const f = tab.focus, focus = scan.foci[f], order = ordered(f), mark = order[tab.place];
    const time = focus.times[mark], clock = traces.clock(time), marks = allMarks();
    showChoices();
    showList(order);
    part("event").textContent =
      `Event ${tab.place + 1} of ${order.length}, at ${time.toFixed(2)} s${clock && ` (${clock})`}, ` +
      `${Math.abs(focus.heights[mark])} times the background: ${status(f, mark)}.` +
      (proposals[f].has(mark) ? " The search has proposed it, as it is like your marks." : "") +
      (tab.isDone ? " That was this focus's last event. Press Next to go on." : "");
    part("accept").disabled = part("reject").disabled = tab.isDone;
    part("run").hidden = !focus.runs.length;
    part("run").textContent = tab.wholeRun ? "Ten seconds (w)" : "Whole run (w)";
    part("count").textContent =
      Object.values(STATES).map((word) => `${marks.filter((m) => status(m.f, m.mark) === word).length} ${word}`).join(", ") +
      (remembered ? "" : ". This browser cannot remember them, so save before you leave.");
    const missing = order.length - held[f].size;
    part("sample").textContent = missing ? `This page holds traces of only ${held[f].size} of this focus's ${order.length} events.` : "";
    traces.draw({
      event: held[f].get(mark), time, view: tab.view, gain: tab.gain, runs: focus.runs, wholeRun: tab.wholeRun,
      typical: focus.times[[...held[f].keys()].slice(0, 2).pop()],
      marks: marks
        .filter((m) => m.f === f || scan.foci[m.f].grade !== "unlikely")
        .map((m) => ({ time: m.time, label: group(m.f) + 1, status: status(m.f, m.mark),
          isProposal: proposals[m.f].has(m.mark), isCurrent: m.f === f && m.mark === mark })),
    });
  }

  function move(by) {
    const place = tab.place + by, focus = tab.focus + by;
    if (place >= 0 && place < scan.foci[tab.focus].times.length) show({ place });
    else if (scan.foci[focus]) show({ focus, place: by > 0 ? 0 : scan.foci[focus].times.length - 1 });
    else show({ isDone: false });
  }

  function decideEvent(letter) {
    if (tab.isDone) return;
    decide(() => setMark(tab.focus, ordered(tab.focus)[tab.place], letter));
    if (tab.place + 1 < scan.foci[tab.focus].times.length) move(1);
    else show({ isDone: true });
  }

  function decideRest(letter) {
    const count = unseen(tab.focus);
    if (letter === "a" && count && !confirm(`${count} of these events have no traces in this page. Accept them unseen?`)) return;
    decide(() => setEntry("rest", tab.focus, letter));
    show();
  }

  function merge(into) {
    const f = tab.focus, leadsBack = (g) => g === f || (decisions.into[g] !== g && leadsBack(decisions.into[g]));
    decide(() => setEntry("into", f, leadsBack(into) ? f : into));
    show();
  }

  function undo() {
    const [change, where] = undos.pop() || [];
    if (change) commit(change);
    show(where);
  }

  function save() {
    recall();
    const plain = (text) => (text || "n/a").replace(/\s+/g, " ").replace(/^[=+@-]/, "'$&");
    const whose = [plain(scan.recording), plain(scan.start), plain(scan.fingerprint)];
    const rows = [
      ...allMarks().map(({ f, mark, time }) => [time, 0, `focus_${group(f) + 1}`, group(f) + 1,
        scan.foci[f].heights[mark], scan.foci[group(f)].grade, status(f, mark), ...whose,
        proposals[f].has(mark) ? "True" : "False"]),
      ...scan.unused.map((time) => [time, 0, "unused", "n/a", "n/a", "n/a", "accepted", ...whose, "False"]),
    ].sort((a, b) => a[0] - b[0]);
    rows.unshift(
      "onset duration trial_type focus height_sd grade status recording recording_start recording_signal proposed".split(" "));
    const text = rows.map((row) => row.join("\t") + "\n").join("");
    const href = URL.createObjectURL(new Blob([text], { type: "text/tab-separated-values" }));
    const download = `${scan.recording.replace(/(\.\w+)(\.gz)?$/, "") || "spikes"}-reviewed.tsv`;
    Object.assign(document.createElement("a"), { href, download }).click();
  }

  // Each button's key, and what both do. Capitals mean the Shift key, whatever Caps Lock does.
  const actions = {
    next: ["j", () => move(1)],
    previous: ["k", () => move(-1)],
    accept: ["a", () => decideEvent("a")],
    reject: ["r", () => decideEvent("r")],
    "accept-focus": ["A", () => decideRest("a")],
    "reject-focus": ["R", () => decideRest("r")],
    undo: ["u", undo],
    larger: ["+", () => show({ gain: tab.gain * 2 })],
    smaller: ["-", () => show({ gain: tab.gain / 2 })],
    run: ["w", () => show({ wholeRun: !tab.wholeRun })],
    save: [null, save],
  };
  const keys = Object.fromEntries(Object.values(actions));
  Object.assign(keys, { arrowright: keys.j, arrowleft: keys.k });
  keys.m = () => show({ view: (tab.view + 1) % Math.max(scan.views.length, 1) });
  Object.entries(actions).forEach(([name, [, action]]) => (part(name).onclick = action));
  document.addEventListener("keydown", (event) => {
    // A key must not decide on an event that the reader cannot see.
    const box = part("canvas").getBoundingClientRect();
    const visible = box.bottom > box.height / 2 && box.top < innerHeight - box.height / 2;
    const action = keys[event.shiftKey ? event.key.toUpperCase() : event.key.toLowerCase()];
    if (!visible || event.ctrlKey || event.metaKey || event.altKey || !action) return;
    event.preventDefault();
    action();
  });
  addEventListener("storage", (event) => event.key === key && (recall(), show()));
  scan.views.forEach((view, i) => part("view").add(new Option(view.title, i)));
  part("focus").onchange = (event) => show({ focus: +event.target.value, place: 0 });
  part("order").onchange = (event) => show({ order: event.target.value, place: 0 });
  part("view").onchange = (event) => show({ view: +event.target.value });
  part("merge").onchange = (event) => merge(+event.target.value);
  recall();
  quietly(() => Object.assign(tab, JSON.parse(sessionStorage.getItem(key))));
  show();
})();
