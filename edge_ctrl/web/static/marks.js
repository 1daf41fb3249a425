// The marks on a run chart for virtual metrology and sampling. None looks like a reading's dot.

const ROOMY = 5; // pixels a run, below which marks shrink and intervals merge into a band

// The predictions that the chart makes room for. A wild one must not flatten the readings.
export function usualPredictions({ unlike }, { value }) {
  const sorted = value.filter((each, i) => each !== null && !unlike[i]).sort((a, b) => a - b);
  const tail = Math.floor(sorted.length / 10);
  const [low, high] = [sorted[tail], sorted.at(-1 - tail)];
  return sorted.filter((each) => each >= low - 2 * (high - low) && each <= high + 2 * (high - low));
}

// A hollow diamond for each prediction, or a dash where there is no room, on a bar for its interval.
// One that is off the chart stands at its edge. An untrusted one is larger, and has a question mark.
export function drawPredictions(plot, { run: runs, unlike }, { value, low, high }, colour) {
  const { ctx, bbox: { top, width, height } } = plot;
  const [px, pitch] = [uPlot.pxRatio, width / (runs.at(-1) - runs[0] + 1)];
  const roomy = pitch >= ROOMY * px;
  const y = (level) => Math.min(Math.max(plot.valToPos(level, "y", true), top), top + height);
  ctx.save();
  ctx.lineWidth = 1.2 * px;
  runs.forEach((run, i) => {
    if (value[i] === null) return;
    const [x, middle] = [plot.valToPos(run, "x", true), y(value[i])];
    const [size, bar] = [(unlike[i] ? 5 : 3.5) * px, roomy ? 3 * px : pitch];
    ctx.strokeStyle = ctx.fillStyle = colour(unlike[i] ? "warn" : "predicted");
    ctx.globalAlpha = 0.16;
    if (low[i] !== null) ctx.fillRect(x - bar / 2, y(high[i]), bar, y(low[i]) - y(high[i]));
    ctx.globalAlpha = 1;
    const diamond = `M${x - size} ${middle}l${size} ${-size} ${size} ${size} ${-size} ${size}z`;
    ctx.stroke(new Path2D(roomy || unlike[i] ? diamond : `M${x - pitch / 2} ${middle}h${Math.max(pitch, px)}`));
    if (!unlike[i]) return;
    Object.assign(ctx, { font: `bold ${12 * px}px system-ui, sans-serif`, textAlign: "left", textBaseline: "middle" });
    ctx.fillText("?", x + size + px, middle);
  });
  ctx.restore();
}

// A triangle at the foot of each run that sampling asked for. It is filled once that is measured.
export function drawRequests(plot, { run: runs, asked, measured }, colour) {
  const { ctx, bbox: { top, height } } = plot;
  const size = (runs.length < plot.width / 2 ? 3.5 : 1.5) * uPlot.pxRatio;
  ctx.save();
  Object.assign(ctx, { lineWidth: uPlot.pxRatio, strokeStyle: colour("quiet"), fillStyle: colour("quiet") });
  runs.forEach((run, i) => {
    if (!asked[i]) return;
    const mark = new Path2D(`M${plot.valToPos(run, "x", true) - size} ${top + height}h${2 * size}l${-size} ${-1.7 * size}z`);
    ctx.stroke(mark);
    if (measured[i]) ctx.fill(mark);
  });
  ctx.restore();
}
