// The address holds the view: #series=ID&scheme=NAME&hide=MODEL&model=NAME&origin=TIME&all&whole&section=ID.
// What is as the page opens is left out, and a section alone is a plain #ID.
function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

// `isSeries` lets a link that was typed by hand leave its id unencoded.
function readAddress(hash, isSeries) {
  const text = hash.slice(1);
  if (text.startsWith("series=")) {
    const whole = [decoded(text.slice(7)), text.slice(7)].find(isSeries);
    if (whole !== undefined) return { series: whole };
  }
  if (text && $(text)?.tagName === "SECTION") return { section: text };
  const view = {};
  for (const [, name, value] of text.matchAll(/([^&=]+)(?:=([^&]*))?/g)) {
    if (name === "hide") (view.hide ??= []).push(decoded(value ?? ""));
    else if (["all", "whole"].includes(name)) view[name] = true;
    else if (["series", "scheme", "model", "origin", "section"].includes(name)) view[name] = decoded(value ?? "");
  }
  return view;
}

function writeAddress(view) {
  const parts = Object.entries(view).flatMap(([name, value]) => {
    if (value === undefined || value === false) return [];
    return value === true ? [name] : [value].flat().map((each) => `${name}=${encodeURIComponent(each)}`);
  });
  return parts.length === 1 && view.section ? `#${view.section}` : `#${parts.join("&")}`;
}
