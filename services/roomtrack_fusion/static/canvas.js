// What the plan and the timeline share.

export const FAINT = "#93a0b4";
export const RULE = "#2b3545";
const COLOURS = [
  "#56b4e9", "#f0e442", "#5fd38d", "#f08fc8", "#ffffff", "#b39dff", "#4fe0d2", "#ff8f6b",
];

export const colourOf = (id) => COLOURS[(id - 1) % COLOURS.length];

// A cleared context that draws in CSS pixels, sharp on any screen.
export function fresh(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
  pen.textAlign = "center";
  pen.textBaseline = "middle";
  return { pen, width, height };
}

export function line(pen, from, to, colour, width = 1) {
  pen.beginPath();
  pen.moveTo(...from);
  pen.lineTo(...to);
  pen.strokeStyle = colour;
  pen.lineWidth = width;
  pen.stroke();
}
