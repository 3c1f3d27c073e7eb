// Who spoke when: one lane for each talker of the last minute.

import { FAINT, RULE, colourOf, fresh, line } from "./canvas.js";

export const SPAN = 60; // s
const LEFT = 44; // px
const RIGHT = 16;
const AXIS = 18;

export function drawTimeline(canvas, now, talkers) {
  const { pen, width, height } = fresh(canvas);
  const at = (time) => LEFT + Math.max(1 - (now - time) / SPAN, 0) * (width - LEFT - RIGHT);
  pen.fillStyle = FAINT;
  for (let ago = 0; ago <= SPAN; ago += 10) {
    const x = at(now - ago);
    line(pen, [x, 0], [x, height - AXIS], RULE);
    pen.fillText(ago ? `−${ago} s` : "now", x, height - AXIS / 2 + 2);
  }
  const lanes = [...talkers].filter(([, talker]) => talker.turns.length);
  const lane = Math.min((height - AXIS) / lanes.length, 24);
  lanes.forEach(([id, talker], index) => {
    pen.fillStyle = colourOf(id);
    if (lane >= 10) pen.fillText(id, LEFT / 2 - 4, (index + 0.5) * lane);
    for (const [start, end] of talker.turns) {
      pen.fillRect(at(start), (index + 0.2) * lane, Math.max(at(end) - at(start), 2), 0.6 * lane);
    }
  });
}
