// Follows fusion, and shows the present or a moment of the past.

import { showHealth, showPeople, showZones } from "./lists.js";
import { Past, fetchRows } from "./past.js";
import { TRAIL, drawPlan } from "./plan.js";
import { Player } from "./player.js";
import { Sketch } from "./sketch.js";
import { drawTimeline, shareAt } from "./timeline.js";
import { moment } from "./words.js";

const SILENCE = 4000; // ms without an event, after which fusion counts as lost
const STALE = 0.25; // s after which a stored row no longer stands for its talker
const byId = (id) => document.getElementById(id);
let room, state, past, view, watchdog, queued;
let recent = []; // the live rows of the last TRAIL seconds
let replayed = { rows: [], trails: [] };

const player = new Player(redraw);
const sketch = new Sketch((x, y) => view?.place(x, y), redraw);

function showLink(live) {
  byId("link").textContent = live ? "connected" : "no connection";
  byId("link").className = live ? "live" : "";
  document.body.classList.toggle("lost", !live);
  clearTimeout(watchdog);
  if (live) watchdog = setTimeout(showLink, SILENCE, false);
}

// The stored rows at the player's moment. False while they are on their way.
function recall() {
  const trails = past.rows(player.at - TRAIL, player.at, player.now);
  if (!trails) return false;
  const latest = new Map(trails.map((row) => [`${row.id} ${row.array}`, row]));
  replayed = { rows: [...latest.values()].filter((row) => row.time > player.at - STALE), trails };
  return true;
}

function draw() {
  queued = false;
  if (!state) return;
  const turns = [...past.turns.values()];
  player.tick(turns, player.at !== null && recall());
  const live = player.at === null;
  const [from, to] = player.period;
  past.wantTurns(...player.wanted);
  past.wantTalk(from, Math.min(to, player.now));
  const scene = live ? { rows: state.talkers, trails: recent, heat: state.heat } : replayed;
  byId("about").textContent = `${live ? "" : "Looking back at "}${moment(player.at ?? player.now, room)}`;
  byId("legend").textContent = [
    "Filled dot: speaking.",
    room.output === "positions" ? "Ring: where they probably are." : "Dashed: they may be on that side instead.",
    room.zones.some((zone) => zone.ignore) ? "Grey zone: ignored." : "",
    state.heat ? "Glow: where sound comes from." : "",
  ].join(" ");
  showPeople(scene.rows, live ? state.floor : null, past.talk);
  showZones(room, past.talk);
  showHealth(room, state);
  drawTimeline(byId("timeline"), room, [from, to], turns, player.now, player.at);
  view = drawPlan(byId("plan"), room, scene, state.arrays, sketch.zone);
}

function redraw() {
  if (!queued) requestAnimationFrame(draw);
  queued = true;
}

function follow(next) {
  const first = !state?.sequence;
  if (!first && (next.time < state.time || next.time > state.time + 60)) past = new Past(); // the clock was set
  if (next.time !== state?.time) recent.push(...next.talkers);
  recent = recent.filter((row) => row.time > next.time - TRAIL && row.time <= next.time);
  [state, player.now] = [next, next.time];
  if (first && next.sequence) {
    fetchRows(next.time - TRAIL, next.time - 1e-3).then((rows) => recent.unshift(...rows), () => {});
  }
}

function connect() {
  const events = new EventSource("events");
  events.addEventListener("error", () => {
    showLink(false);
    if (events.readyState === EventSource.CLOSED) setTimeout(connect, 2000); // as behind a proxy
  });
  events.addEventListener("room", ({ data }) => {
    [room, state, past, recent] = [JSON.parse(data), null, new Past(), []];
    document.title = byId("name").textContent = room.name ?? "roomtrack";
    player.reset(room);
    sketch.reset(room);
  });
  events.addEventListener("state", ({ data }) => {
    showLink(true);
    follow(JSON.parse(data));
    redraw();
  });
}

const timeline = byId("timeline");
for (const kind of ["click", "pointermove"]) {
  timeline.addEventListener(kind, (event) => {
    if (kind === "click" || (event.buttons && event.movementX)) player.seek(shareAt(timeline, event.offsetX));
    redraw();
  });
}
timeline.addEventListener("wheel", (event) => {
  event.preventDefault();
  player.scroll((event.deltaX || event.deltaY) / 1000);
  redraw();
}, { passive: false });
connect();
