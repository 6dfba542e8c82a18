// Sends the forms and the undo buttons to the API. Whatever comes back is shown as text.
const outcome = document.getElementById("outcome");
const site = new URLSearchParams({ site: document.querySelector("main").dataset.site });

function orderOf(form) {
  const order = { kind: form.dataset.kind };
  for (const field of form.querySelectorAll("[name]")) {
    if (field.value === "") continue;
    order[field.name] = field.type === "number" ? field.valueAsNumber / (field.dataset.divisor ?? 1) : field.value;
    Object.assign(order, field.selectedOptions?.[0].dataset);
  }
  return order;
}

async function send(button, path, request, done) {
  button.disabled = true;
  let isStored = false;
  try {
    const answer = await fetch(window.ownUrl(`api/v1/${path}?${site}`), request);
    const { text, warnings, detail } = await answer.json();
    isStored = answer.ok;
    const refusal = Array.isArray(detail) ? detail.map((fault) => fault.msg).join(" ") : detail;
    outcome.textContent = isStored ? [`${done}: ${text}.`, ...warnings].join(" ") : `Not done. ${refusal}`;
  } catch {
    outcome.textContent = "The daemon did not answer, so it may not be done. Check the list below before you try again.";
  }
  button.disabled = false;
  outcome.className = `trouble ${isStored ? "good" : "fault"}`;
  outcome.focus();
  document.dispatchEvent(new Event("outdated"));
  return isStored;
}

document.addEventListener("submit", async (event) => {
  event.preventDefault();
  const form = event.target;
  const request = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(orderOf(form)) };
  if (await send(form.querySelector("button"), "actions", request, "Stored")) {
    form.reset();
    form.closest("details").open = false;
  }
});

document.addEventListener("click", ({ target }) => {
  if (target.dataset.undo) send(target, `actions/${target.dataset.undo}`, { method: "DELETE" }, "Undone");
});
