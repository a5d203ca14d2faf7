// Comforts only: every page works without them, apart from its charts.

const all = (selector, root = document) => [...root.querySelectorAll(selector)];
const parsed = (html) => new DOMParser().parseFromString(html, "text/html");

// A figure cut short by the edge of its box must not look whole.
function markCut(box) {
  box.classList?.toggle("cut", box.scrollWidth - box.scrollLeft > box.clientWidth + 1);
}

function prepare() {
  // What scrolls sideways must be within the keyboard's reach.
  for (const box of all(".scroll")) {
    if (box.scrollWidth > box.clientWidth) box.tabIndex = 0;
    markCut(box);
  }
  // Charts keep their width on paper, so they are reduced to fit it.
  if (matchMedia("print").matches) return;
  const main = document.querySelector("main");
  main.style.setProperty("--fit", Math.min(1, 920 / main.firstElementChild.clientWidth));
}

// Takes the reader to the outcome of a form, and links each fault to its field.
function announce() {
  for (const key of all("[data-key]")) {
    const field = all("[data-setting]").find((each) => each.dataset.setting === key.textContent);
    if (!field) continue;
    const link = Object.assign(document.createElement("a"), { href: `#${field.id}` });
    link.append(...key.childNodes);
    key.append(link);
  }
  document.querySelector("[data-focus]")?.focus();
}

// Shows a decimal as a percentage too, so that 2.5 is not taken for 2.5%.
function echo(input) {
  const unit = input.parentElement.querySelector(":scope > [data-decimal]");
  if (!unit) return;
  const language = document.documentElement.lang;
  const text = language === "fr" ? input.value.replace(",", ".") : input.value;
  const format = { style: "percent", maximumSignificantDigits: 6 };
  unit.dataset.decimal ||= unit.textContent;
  unit.textContent = text.trim() && Number.isFinite(Number(text))
    ? `= ${Number(text).toLocaleString(language, format)}`
    : unit.dataset.decimal;
}

// Refreshes the part that is under way, and the whole page once it no longer is.
async function follow(part) {
  try {
    if (!document.hidden) {
      const response = await fetch(location.href);
      const fresh = parsed(await response.text()).getElementById(part.id);
      if (response.status < 500 && !fresh?.hasAttribute("data-live")) return location.reload();
      if (fresh && !part.contains(document.activeElement)) part.replaceChildren(...fresh.childNodes);
      prepare();
    }
  } catch {
    // The server may be restarting: try again.
  }
  setTimeout(follow, 1000, part);
}

prepare();
announce();
all(".control input").forEach(echo);
all(".plot").forEach((plot) => plot.on("plotly_afterplot", () => markCut(plot.parentElement)));
all("[data-live]").forEach((part) => setTimeout(follow, 700, part));
addEventListener("resize", prepare);
addEventListener("load", prepare);
addEventListener("scroll", (event) => markCut(event.target), true);
addEventListener("toggle", prepare, true);
addEventListener("input", (event) => echo(event.target));
addEventListener("keydown", (event) => {
  const sends = event.key === "Enter" && (event.ctrlKey || event.metaKey);
  if (sends && event.target.matches("[data-send]")) event.target.form.requestSubmit();
  if (event.key === "Escape") all("details.menu").forEach((menu) => (menu.open = false));
});
