// The arrays that packing.py coded.

function fromBase64(text) {
  const letters = atob(text), bytes = new Uint8Array(letters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
  return bytes;
}

async function decoded({ length, origin, step, largest, codes }) {
  const stream = new Blob([fromBase64(codes)]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  const values = new Float64Array(length);
  for (let i = 0, code = 0; i < length; i++) {
    let folded = 0;
    for (let at = i, shift = 0; at < bytes.length; at += length, shift += 8) folded |= bytes[at] << shift;
    code += (folded >>> 1) ^ -(folded & 1);
    values[i] = Math.abs(code) < largest ? origin + code * step : code > largest ? NaN : code * Infinity;
  }
  return values;
}

async function unpacked(chart) {
  const edges = await Promise.all(chart.edges.map(decoded));
  for (const series of chart.series) {
    series.edges = edges[series.edges];
    for (const [key, coded] of Object.entries(series.arrays)) series[key] = await decoded(coded);
  }
  return chart;
}
