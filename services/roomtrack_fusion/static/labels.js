// Puts each label in the nearest free place, so that none covers another.

const GAP = 3; // px
const REACHES = [1, 1.8, 2.8, 4];
const SIDES = [[1, -1], [-1, -1], [1, 1], [-1, 1], [0, -1], [0, 1], [1, 0], [-1, 0]];

export class Labels {
  #taken = [];

  constructor(pen, width, height) {
    Object.assign(this, { pen, width, height });
  }

  reserve(x, y, width, height) {
    this.#taken.push({ x, y, width, height });
  }

  // A `clearance` of 0 tries the spot itself first. A label with no room nearby is left out.
  put(text, [x, y], { colour, font = "12px", clearance = 0, side = [0, 1], fixed = false }) {
    const { pen } = this;
    pen.font = `${font} system-ui, sans-serif`;
    text = this.#shortened(String(text));
    const [width, height] = [pen.measureText(text).width, 15];
    const step = clearance || 8;
    const around = REACHES.flatMap((reach) => [side, ...SIDES].map(([across, down]) => [
      x + across * (reach * step + width / 2), y + down * (reach * step + height / 2),
    ]));
    for (const [left, top] of fixed ? [[x, y]] : clearance ? around : [[x, y], ...around]) {
      const within = Math.min(Math.max(left, width / 2), this.width - width / 2);
      const box = { x: within, y: top, width, height };
      if (!this.#isFree(box)) continue;
      this.#taken.push(box);
      Object.assign(pen, { fillStyle: colour, strokeStyle: "#131923", lineWidth: 3, lineJoin: "round" });
      pen.strokeText(text, box.x, box.y);
      pen.fillText(text, box.x, box.y);
      return;
    }
  }

  #shortened(text) {
    const letters = [...text];
    const most = Math.max(this.width / 3, 90);
    while (this.pen.measureText(text).width > most) {
      letters.pop();
      text = `${letters.join("")}…`;
    }
    return text;
  }

  #isFree({ x, y, width, height }) {
    const inside = Math.min(x, this.width - x) >= width / 2 - 0.01
      && Math.min(y, this.height - y) >= height / 2;
    return inside && this.#taken.every((other) =>
      Math.abs(x - other.x) >= (width + other.width) / 2 + GAP
      || Math.abs(y - other.y) >= (height + other.height) / 2);
  }
}
