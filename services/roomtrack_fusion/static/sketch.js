// Drawing a zone on the plan, which gives the lines for the room file.

import { centreOf } from "./plan.js";

const SNAP = 0.05; // m
const byId = (id) => document.getElementById(id);

export class Sketch {
  zone = null; // as in the room's own list
  #points = [];
  #room;

  constructor(placeAt, redraw) {
    const on = (id, kind, act) => byId(id).addEventListener(kind, (event) => {
      act(event);
      this.#update();
      redraw();
    });
    on("draw", "click", () => {
      const open = byId("drawing").hidden;
      byId("drawing").hidden = !open;
      byId("draw").setAttribute("aria-pressed", open);
      byId("draw").textContent = open ? "Done" : "Draw a zone";
      byId("plan").classList.toggle("drawing", open);
      this.#points = [];
    });
    on("plan", "click", ({ offsetX, offsetY }) => this.#add(placeAt(offsetX, offsetY)));
    on("undo", "click", () => this.#points.pop());
    on("zone-name", "input", () => {});
    on("zone-ignore", "change", () => {});
    byId("copy").addEventListener("click", () => {
      byId("zone-lines").select();
      document.execCommand("copy"); // the clipboard's own interface needs TLS
    });
  }

  reset(room) {
    this.#room = room;
  }

  get #isSector() {
    return this.#room.output === "directions";
  }

  #add(place) {
    if (byId("drawing").hidden || !place) return;
    if (this.#isSector) {
      this.#points = this.#points.length < 2 ? [...this.#points, place] : [place];
      return;
    }
    const corner = place.map((value, axis) =>
      Math.min(Math.max(+(SNAP * Math.round(value / SNAP)).toFixed(2), 0), this.#room.size[axis]));
    if (!this.#points.some((point) => `${point}` === `${corner}`)) this.#points.push(corner);
  }

  #update() {
    if (!this.#room) return;
    const name = byId("zone-name").value.trim();
    const ignore = byId("zone-ignore").checked;
    const shape = this.#isSector ? this.#sector() : { corners: this.#points };
    this.zone = this.#points.length ? { name, ignore, ...shape } : null;
    const whole = this.#points.length >= (this.#isSector ? 2 : 3);
    const fault = whole && this.#fault(name, shape);
    const text = (value) => JSON.stringify(value).replaceAll(",", ", ");
    const lines = ["[[zones]]", `name = ${JSON.stringify(name)}`];
    if (whole && this.#isSector) {
      lines.push(`array = ${JSON.stringify(shape.array)}`, `azimuth = ${text(shape.azimuth)}`);
    } else lines.push(`corners = ${text(this.#points)}`);
    if (ignore) lines.push("ignore = true");
    byId("zone-lines").value = whole && !fault ? `${lines.join("\n")}\n` : "";
    byId("copy").disabled = !whole || Boolean(fault);
    byId("zone-hint").className = fault ? "warning" : "";
    byId("zone-hint").textContent = fault
      || (whole && "Paste these lines at the end of the room file, and restart.")
      || (this.#isSector
        ? "Click one edge of the zone, then the other, going anticlockwise."
        : "Click the zone's corners on the plan, in order.");
  }

  #sector() {
    if (!this.#points.length) return {};
    const from = (array, [x, y]) => [x - centreOf(array)[0], y - centreOf(array)[1]];
    const away = (array) => Math.hypot(...from(array, this.#points[0]));
    const array = this.#room.arrays.reduce((best, each) => (away(each) < away(best) ? each : best));
    const azimuth = [this.#points[0], this.#points.at(-1)].map((point) => {
      const [x, y] = from(array, point);
      return Math.round((Math.atan2(y, x) * 180) / Math.PI + 360) % 360;
    });
    return { array: array.name, azimuth };
  }

  #fault(name, { corners, azimuth }) {
    if (!name) return "Give the zone a name.";
    if (this.#room.zones.some((zone) => zone.name === name)) return "Another zone has that name.";
    if (azimuth) return azimuth[0] === azimuth[1] && "The zone has no width.";
    const sides = corners.map((corner, index) => [corner, corners[(index + 1) % corners.length]]);
    const turn = ([a, b], p) => (b[0] - a[0]) * (p[1] - a[1]) - (b[1] - a[1]) * (p[0] - a[0]);
    if (corners.every((corner) => Math.abs(turn(sides[0], corner)) < 1e-9)) return "The corners lie on a line.";
    const straddles = (side, [p, q]) => turn(side, p) * turn(side, q) < -1e-12;
    const touches = ([a, b], p) => Math.abs(turn([a, b], p)) < 1e-9
      && (p[0] - a[0]) * (p[0] - b[0]) + (p[1] - a[1]) * (p[1] - b[1]) < 0;
    const crossed = sides.some((one) => sides.some((other) =>
      (straddles(one, other) && straddles(other, one)) || touches(one, other[0])));
    return crossed && "Two sides cross. Go round the zone in order.";
  }
}
