// Comforts of the import and the workbench: both work without them, apart from pasting many cells.
(() => {
  const every = (selector, root = document) => [...root.querySelectorAll(selector)];
  const CONTROL = "input:not([type=hidden]), select";

  // A file is sent as soon as it is chosen or dropped.
  for (const zone of every("form.sending .drop")) {
    const file = zone.querySelector("[type=file]");
    file.addEventListener("change", () => file.files.length && file.form.requestSubmit());
    zone.addEventListener("dragover", (event) => event.preventDefault());
    zone.addEventListener("drop", (event) => {
      event.preventDefault();
      file.files = event.dataTransfer.files;
      file.form.requestSubmit();
    });
    file.form.addEventListener("submit", () => (file.form.ariaBusy = "true"));
  }

  // What is stored must be what was shown, so any change withdraws the offer to store.
  document.querySelector("form.checking")?.addEventListener("input", ({ target, currentTarget }) => {
    if (target.name === "name") return;
    currentTarget.querySelector("[name=store]")?.remove();
    currentTarget.querySelector("#check").classList.add("primary");
  });

  const form = document.querySelector("form.bench");
  if (!form) return;
  const status = form.querySelector("#pasted");
  let unsaved = form.classList.contains("unsaved");
  let latest = 0;

  const rowsOf = (table) => every("tbody tr", table).filter((row) => row.querySelector("td"));
  const controlAt = (row, column) => row?.cells[column]?.querySelector(CONTROL);

  // A copy of a law's last row, blank and numbered one further.
  function grow(table) {
    const last = rowsOf(table).at(-1);
    const row = last.cloneNode(true);
    every(".fault", row).forEach((fault) => fault.remove());
    for (const control of every("input, select", row)) {
      const parts = control.name.split("|");
      const at = parts[0] === "cell" ? 3 : 2;
      parts[at] = Number(parts[at]) + 1;
      control.name = control.id = parts.join("|");
      control.removeAttribute("aria-invalid");
      control.removeAttribute("aria-describedby");
      control.value = control.type === "hidden" ? Number(control.value) + 1 : "";
    }
    const step = row.querySelector("th span");
    if (step) {
      const [old, next] = [step.textContent, row.querySelector("th input").value];
      step.textContent = next;
      for (const control of every(CONTROL, row)) control.ariaLabel = control.ariaLabel.replace(`, ${old}`, `, ${next}`);
    }
    last.after(row);
  }

  // Has the server read the form, and takes its curves, its faults and its way of writing figures.
  async function refresh() {
    const turn = ++latest;
    const body = new URLSearchParams(new FormData(form));
    body.delete("entry");
    let page;
    try {
      const response = await fetch(form.action, { method: "POST", body });
      page = new DOMParser().parseFromString(await response.text(), "text/html");
    } catch {
      return; // The server may be restarting. The form still holds everything.
    }
    if (turn !== latest || !page.querySelector("form.bench")) return;
    for (const part of every("[data-curve]", form)) {
      part.replaceChildren(...(page.getElementById(part.id) ?? part).childNodes);
    }
    for (const button of every("nav [name=go]", form)) {
      button.querySelector(".count")?.remove();
      button.append(...every(`nav [name=go][value=${button.value}] .count`, page));
    }
    if (!page.getElementById("problems").children.length) form.querySelector("#problems").replaceChildren();
    const reordered = !page.querySelector("#problems [role=alert]");
    for (const control of every("[name^='cell|']", form)) {
      if (control.value !== body.get(control.name)) continue;
      const moved = reordered && control.closest("tr").querySelector(".step");
      const fresh = moved ? null : page.getElementById(control.id);
      const fault = fresh?.parentElement.querySelector(".fault");
      control.parentElement.querySelector(".fault")?.remove();
      control.ariaInvalid = fault ? "true" : null;
      if (fault) control.after(fault), control.setAttribute("aria-describedby", fault.id);
      else control.removeAttribute("aria-describedby");
      if (fresh && control.tagName === "INPUT") control.placeholder = fresh.placeholder;
      // A value that is the default comes back blank, and is best left as it was typed.
      if (fresh?.value && control.tagName === "INPUT" && control !== document.activeElement) control.value = fresh.value;
    }
  }

  // Draws the page again, because a value decides which other fields apply.
  function redraw(control) {
    const open = form.querySelector("#advanced")?.open ? "yes" : "";
    for (const [name, value] of [["focus", control.name], ["advanced", open]]) {
      form.append(Object.assign(document.createElement("input"), { type: "hidden", name, value }));
    }
    form.requestSubmit();
  }

  // The option that a pasted word stands for.
  function optionFor(select, text) {
    const word = text.toLowerCase();
    return [...select.options].find((option) =>
      [option.value, option.dataset.word ?? option.text].some((each) => each.toLowerCase() === word));
  }

  // Excel gives a block as lines of cells with tabs between. It is pasted whole, or not at all.
  function paste(start, text) {
    let block = text.replace(/\r?\n$/, "").split(/\r?\n/).map((line) => line.split("\t").map((cell) => cell.trim()));
    const [table, { cellIndex, parentElement }] = [start.closest("table"), start.closest("td")];
    const grows = "grows" in table.dataset;
    const room = parentElement.cells.length - cellIndex;
    if (grows && block.length === 1 && block[0].length > room) block = block[0].map((cell) => [cell]);
    const top = rowsOf(table).indexOf(parentElement);
    const fits = block.length <= 1000 && block.every((line) => line.length <= room);
    while (grows && fits && rowsOf(table).length <= top + block.length) grow(table);
    const rows = rowsOf(table);
    const pairs = block.flatMap((line, down) =>
      line.map((cell, across) => [controlAt(rows[top + down], cellIndex + across), cell]));
    const lost = ([control, cell]) => cell && (!control || (control.options && !optionFor(control, cell)));
    if (!fits || pairs.some(lost)) {
      status.className = "fault";
      return (status.textContent = status.dataset.unfit);
    }
    const filled = pairs.filter(([control]) => control);
    for (const [control, cell] of filled) control.value = control.options ? optionFor(control, cell).value : cell;
    status.className = "quiet";
    status.textContent = status.dataset.pasted.replace("#", filled.length);
    unsaved = true;
    start.blur();
    filled.some(([control]) => "governs" in control.dataset) ? redraw(start) : refresh().then(() => {
      if (document.activeElement === document.body) start.focus({ preventScroll: true });
    });
  }

  document.addEventListener("paste", (event) => {
    const start = document.activeElement;
    const text = event.clipboardData.getData("text/plain");
    if (!start.matches(`.cells :is(${CONTROL})`) || !/[\t\n]/.test(text)) return;
    event.preventDefault();
    paste(start, text);
  });
  form.addEventListener("change", ({ target }) => {
    if (!target.closest(".cells")) return;
    "governs" in target.dataset && target.options ? redraw(target) : refresh();
  });
  form.addEventListener("input", ({ target }) => {
    unsaved = true;
    const table = target.closest("table[data-grows]");
    if (table && rowsOf(table).at(-1).contains(target)) grow(table);
  });
  form.addEventListener("keydown", (event) => {
    const cell = event.target.matches(".cells input") && event.target.closest("td");
    const arrows = event.target.list ? {} : { ArrowDown: 1, ArrowUp: -1 };
    const way = { Enter: event.shiftKey ? -1 : 1, ...arrows }[event.key];
    if (!cell || !way) return;
    event.preventDefault();
    if (event.key === "Enter" && "governs" in event.target.dataset) return redraw(event.target);
    const rows = rowsOf(cell.closest("table"));
    const next = controlAt(rows[rows.indexOf(cell.parentElement) + way], cell.cellIndex);
    next ? next.focus() : refresh();
    next?.select?.();
  });
  form.addEventListener("submit", ({ submitter }) => {
    if (submitter?.name === "download") return;
    unsaved = false;
    latest++;
  });
  addEventListener("beforeunload", (event) => {
    if (unsaved && document.activeElement.name !== "download") event.preventDefault();
  });
})();
