// Lists the sections of search-index.js that hold every word asked for, best first.
const SHOWN = 40;

// Without accents or capitals, and of the same length, so that positions hold.
const folded = (text) => text.replace(/[A-ZÀ-ſ]/g, (letter) => letter.normalize("NFD")[0].toLowerCase());

// A word matches at the start of another, or after the "_" or "." of a key.
const pattern = (word) => new RegExp(`(?<![a-z0-9])${word.replace(/[^a-z0-9]/g, (sign) =>
  `\\u${sign.charCodeAt(0).toString(16).padStart(4, "0")}`)}`, "g");

function score([, page, heading, text], words, phrase) {
  const places = [page, heading, text].map(folded);
  let total = 0;
  for (const word of words) {
    const [inPage, inHeading, inText] = places.map((place) => (place.match(word) || []).length);
    if (!inPage && !inHeading && !inText) return 0;
    total += 2 * Math.sign(inPage) + 4 * Math.sign(inHeading) + Math.log1p(inText);
  }
  return total + (words.length > 1 && places.some((place) => place.match(phrase)) ? 5 : 0);
}

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function excerpt(text, patterns) {
  const [hit] = patterns.flatMap((word) => [...folded(text).matchAll(word)]);
  if (!hit) return element("p", text.slice(0, 220), text.length > 220 ? "…" : "");
  const [from, end] = [text.lastIndexOf(" ", hit.index - 80) + 1, hit.index + hit[0].length];
  return element(
    "p", from ? "…" : "", text.slice(from, hit.index), element("mark", text.slice(hit.index, end)),
    text.slice(end, end + 140), text.length > end + 140 ? "…" : "",
  );
}

const asked = (new URLSearchParams(location.search).get("q") || "").trim();
const typed = folded(asked).split(/\s+/).filter(Boolean);
const [words, phrase] = [typed.map(pattern), pattern(typed.join(" "))];
const found = SECTIONS.map((section) => [score(section, words, phrase), section])
  .filter(([points]) => points > 0)
  .sort(([a], [b]) => b - a);

document.querySelector("[name=q]").value = asked;
document.getElementById("count").textContent = !asked
  ? "Type a word, a key or an article's number in the box above."
  : `${found.length || "No"} ${found.length > 1 ? "sections match" : "section matches"} “${asked}”.`
    + (found.length > SHOWN ? ` These are the first ${SHOWN}.` : "");
for (const [, [address, page, heading, text]] of found.slice(0, SHOWN)) {
  const link = element("a", page === heading ? page : `${page} › ${heading}`);
  link.href = address;
  document.getElementById("found").append(element("li", link, excerpt(text, [phrase, ...words])));
}
