// Reads what report/run/explorer/ packed.
const MISSING = -(2 ** 30);

async function unpack(name) {
  const text = atob($(`packed-${name}`).textContent);
  const zipped = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) zipped[i] = text.charCodeAt(i);
  const stream = new Blob([zipped]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  let at = bytes.indexOf(10) + 1;
  const [found, arrays] = JSON.parse(new TextDecoder().decode(bytes.subarray(0, at)));
  for (const [key, type, length] of arrays) {
    const values = new { int32: Int32Array, float32: Float32Array, float64: Float64Array }[type](length);
    const [size, target] = [values.BYTES_PER_ELEMENT, new Uint8Array(values.buffer)];
    for (let byte = 0; byte < size; byte++) {
      for (let i = 0; i < length; i++) target[i * size + byte] = bytes[at++];
    }
    for (let i = 0, sum = 0; type === "int32" && i < length; i++) {
      values[i] = sum = (sum + ((values[i] >>> 1) ^ -(values[i] & 1))) | 0;
    }
    found[key] = values;
  }
  return found;
}

// One series: its history, and its rows of fits (with their forecasts), scores and choices.
async function readSeries(chunkNumber, slot) {
  const chunk = await unpack(chunkNumber);
  const rowsOf = (table) => [...chunk[`${table}.slot`].keys()].filter((row) => chunk[`${table}.slot`][row] === slot);
  const owner = (table, row) => ({ scheme: chunk[`${table}.scheme`][row], model: chunk[`${table}.model`][row] });
  const startsOf = (sizes) => sizes.reduce((starts, size) => (starts.push(starts.at(-1) + size), starts), [0]);
  const timesOf = (places) => Array.from(places, (place) => chunk.axis[place]);
  const decimal = (whole, exponent) => (exponent < 0 ? whole / 10 ** -exponent : whole * 10 ** exponent);
  const valuesOf = (wholes, kind, shifts) =>
    chunk.isExact ? Array.from(wholes) : Array.from(wholes, (whole, i) =>
      whole === MISSING ? NaN : decimal(whole + (shifts?.[i] ?? 0) + chunk[`${kind}.base`][slot], chunk[`${kind}.exponent`][slot]),
    );

  const [from, to] = startsOf(chunk.lengths).slice(slot, slot + 2);
  const starts = startsOf(chunk["fits.n"]);
  const fits = rowsOf("fits").map((row) => {
    const steps = (name) => chunk[`steps.${name}`].subarray(starts[row], starts[row + 1]);
    const bounds = chunk.columns.map((name) => [name, valuesOf(steps(name), "steps", steps("yhat"))]);
    const cutoff = chunk.axis[chunk["fits.cutoff"][row]];
    const yhat = valuesOf(steps("yhat"), "steps");
    const effects = chunk.effects.map((name, i) => [name, Array.from(chunk[`effects.${i}`].subarray(starts[row], starts[row + 1]))]);
    return { ...owner("fits", row), cutoff, effects, fan: chunk["fits.fan"][row], t: timesOf(steps("t")), yhat, ...Object.fromEntries(bounds) };
  });
  const scores = rowsOf("scores").map((row) => ({
    ...owner("scores", row),
    values: chunk.scores.map((_, column) => chunk[`scores.${column}`][row]),
  }));
  const reasonStarts = startsOf(chunk["choices.n"]);
  const choices = rowsOf("choices").map((row) => ({
    ...owner("choices", row),
    ...Object.fromEntries(["status", "spec", "message"].map((name) => [name, chunk.texts[chunk[`choices.${name}`][row]]])),
    reasons: Array.from(chunk.reasons.subarray(reasonStarts[row], reasonStarts[row + 1]), (code) => chunk.texts[code]),
  }));
  const [t, y] = [timesOf(chunk.t.subarray(from, to)), valuesOf(chunk.y.subarray(from, to), "history")];
  return { t, y, fits, scores, choices, columns: chunk.columns, scoreNames: chunk.scores, units: chunk.units, isExact: chunk.isExact };
}
