// Comforts of the forms of studies. They work without them.

// A choice such as "Policy → competitor" takes no value.
function fit(select) {
  const value = select.closest(".change").querySelector("input");
  value.disabled = select.selectedOptions[0].hasAttribute("data-whole");
  if (value.disabled) value.value = "";
  return value;
}

document.querySelectorAll("[data-lever]").forEach(fit);
const refresh = document.querySelector("[data-refresh]");
if (refresh) refresh.style.display = "none";

addEventListener("change", ({ target }) => {
  if (target.matches("[data-lever]")) fit(target);
  if (["inputs.assumptions", "inputs.shocks"].includes(target.name)) refresh?.click();
});

// What is typed in a part that is left out would be lost.
addEventListener("input", ({ target }) => {
  if (target.closest(".switch")) return;
  for (const box of document.querySelectorAll(".switch input")) {
    if (target.name?.startsWith(`${box.name}.`)) box.checked = true;
  }
});
