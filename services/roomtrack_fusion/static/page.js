// Follows fusion's events. Names and warnings are only ever set as text.

import { colourOf } from "./canvas.js";
import { TRAIL, drawPlan } from "./plan.js";
import { SPAN, drawTimeline } from "./timeline.js";

const SILENCE = 4000; // ms without an event, after which fusion counts as lost
const QUIETEST = -80; // dB at the foot of a level bar
const byId = (id) => document.getElementById(id);
const talkers = new Map(); // by id: { trail: rows, turns: [start, end] pairs }
let room;
let previousTime = null;
let watchdog;

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

function showLink(live) {
  byId("link").textContent = live ? "connected" : "no connection to fusion";
  byId("link").className = live ? "live" : "";
  document.body.classList.toggle("lost", !live);
  clearTimeout(watchdog);
  if (live) watchdog = setTimeout(showLink, SILENCE, false);
}

function remember({ time, rows }) {
  if (time < previousTime) talkers.clear();
  if (time === previousTime) return;
  for (const row of rows) {
    if (!talkers.has(row.id)) talkers.set(row.id, { trail: [], turns: [] });
    const { trail, turns } = talkers.get(row.id);
    trail.push(row);
    if (row.active && turns.at(-1)?.[1] === previousTime) turns.at(-1)[1] = time;
    else if (row.active) turns.push([time, time]);
  }
  for (const [id, talker] of talkers) {
    talker.trail = talker.trail.filter((row) => row.time > time - TRAIL);
    talker.turns = talker.turns.filter(([, end]) => end > time - SPAN);
    if (!talker.trail.length && !talker.turns.length) talkers.delete(id);
  }
  previousTime = time;
}

function talkerItem(row) {
  const name = element("span", "name", `${row.id}`);
  name.style.color = colourOf(row.id);
  let place;
  if ("azimuth" in row) {
    const mirror = row.mirror_azimuth === null ? "" : ` or ${row.mirror_azimuth.toFixed(0)}°`;
    place = `${row.azimuth.toFixed(0)}°${mirror} from ${row.array}`;
  } else {
    place = `${[row.x, row.y, row.z].map((value) => value.toFixed(2)).join(", ")} m`;
  }
  const state = row.active ? "speaking" : "silent";
  return element("li", state, name, element("span", "detail", place), element("span", "state", state));
}

function arrayItem({ state, levels_db: levels, delay, clock_offset: offset, warnings }, index) {
  const bars = levels.map((level) => {
    const bar = element("span", "");
    bar.style.height = `${100 * Math.max(1 - level / QUIETEST, 0)}%`;
    return bar;
  });
  const timing = `delay ${Math.round(1000 * delay)} ms, clock offset ${Math.round(1000 * offset)} ms`;
  return element(
    "li",
    state,
    element("span", "name", room.arrays[index].name),
    element("span", "levels", ...bars),
    element("span", "state", state),
    element("span", "detail", levels.length && !room.replay ? timing : ""),
    ...warnings.map((warning) => element("span", "warning", warning)),
  );
}

function show(state) {
  const when = room.replay
    ? `replay at ${state.time.toFixed(1)} s`
    : new Date(1000 * state.time).toLocaleTimeString();
  byId("about").textContent = `${room.method} · ${when}`;
  byId("warnings").replaceChildren(...state.warnings.map((text) => element("li", "", text)));
  byId("talkers").replaceChildren(...state.rows.map(talkerItem));
  byId("arrays").replaceChildren(...state.arrays.map(arrayItem));
  byId("legend").textContent = [
    `Filled: speaking. Trail: the last ${TRAIL} s.`,
    room.output === "positions" ? "Ellipse: 95% region." : "Dashed: the mirror direction.",
    state.heat ? "Glow: steered response power." : "",
  ].join(" ");
  drawPlan(byId("plan"), room, state, talkers);
  drawTimeline(byId("timeline"), state.time, talkers);
}

const events = new EventSource("events");
events.addEventListener("error", () => showLink(false));
events.addEventListener("room", ({ data }) => {
  room = JSON.parse(data);
  previousTime = null;
  talkers.clear();
});
events.addEventListener("state", ({ data }) => {
  const state = JSON.parse(data);
  state.rows = state.talkers;
  showLink(true);
  remember(state);
  show(state);
});
