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

// Sends the upload form without leaving the page, so that the chosen file stays chosen.
function keepFile(form) {
  const [file, zone, outcome] = ["#file", ".drop", "#outcome"].map((s) => form.querySelector(s));
  let latest = 0;
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const turn = ++latest;
    const body = new FormData(form, event.submitter);
    if (body.has("add") || body.has("remove")) body.delete("file");
    form.ariaBusy = "true";
    try {
      const response = await fetch(location.pathname, { method: "POST", body });
      if (response.redirected) return location.assign(response.url);
      const page = parsed(await response.text());
      if (turn !== latest) return;
      if (!response.ok) return outcome.replaceChildren(page.querySelector(".notice"));
      for (const part of all("[data-part]", form)) {
        const fresh = page.getElementById(part.id);
        part.replaceChildren(...fresh.childNodes);
        if (fresh.open) part.open = true;
      }
      prepare();
      announce();
      all("button[name=add]", form).find((button) => button.value === body.get("add"))?.focus();
    } catch {
      const notice = { className: "notice failing", textContent: file.dataset.lost };
      outcome.replaceChildren(Object.assign(document.createElement("p"), notice));
    } finally {
      if (turn === latest) form.ariaBusy = null;
    }
  });
  // What is stored must be what was shown, so any change withdraws the offer to store.
  form.addEventListener("input", () => form.querySelector("[name=store]")?.remove());
  file.addEventListener("click", () => (file.value = ""));
  file.addEventListener("change", () => file.files.length && form.requestSubmit());
  zone.addEventListener("dragover", (event) => event.preventDefault());
  zone.addEventListener("drop", (event) => {
    event.preventDefault();
    file.files = event.dataTransfer.files;
    form.requestSubmit();
  });
}

prepare();
announce();
all(".control input").forEach(echo);
all(".plot").forEach((plot) => plot.on("plotly_afterplot", () => markCut(plot.parentElement)));
all("form.upload").forEach(keepFile);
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
