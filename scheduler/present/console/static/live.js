// Keeps the page fresh: fetches it again, and swaps the parts that have changed. Forms, focus and zoom stay.
const EVERY_MS = 15000;
const banner = document.getElementById("offline");
const shown = new Map([...document.querySelectorAll("[data-live]")].map((part) => [part.id, part.innerHTML]));
let freshAt = new Date();
let latest = 0;

// The page's own address may hold a name and a password, which fetch refuses.
window.ownUrl = (relative) => new URL(relative, location.origin + location.pathname);

function swap(part, html) {
  const focused = part.contains(document.activeElement) && document.activeElement.id;
  const opened = [...part.querySelectorAll("details[open]")].map((details) => details.id);
  part.innerHTML = html;
  shown.set(part.id, html);
  opened.forEach((id) => document.getElementById(id)?.setAttribute("open", ""));
  if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
}

async function refresh() {
  const own = ++latest;
  let page = null;
  let fault = "does not answer";
  try {
    const answer = await fetch(window.ownUrl(location.search), { signal: AbortSignal.timeout(2 * EVERY_MS) });
    page = new DOMParser().parseFromString(await answer.text(), "text/html");
    fault = answer.status === 401 ? "wants you to sign in again" : `answers with error ${answer.status}`;
  } catch {
    // The banner says so.
  }
  const isWhole = Boolean(page?.querySelector("[data-live]"));
  // An answer that a later one has overtaken would set the page back. A failure is news whenever it comes.
  if (isWhole && own !== latest) return;
  banner.hidden = isWhole;
  document.body.classList.toggle("stale", !isWhole);
  if (!isWhole) {
    banner.textContent = `The daemon ${fault}. This page is as of ${freshAt.toLocaleString()}.`;
    return;
  }
  freshAt = new Date();
  document.title = page.title;
  for (const [id, before] of shown) {
    const html = page.getElementById(id)?.innerHTML ?? "";
    if (html !== before) swap(document.getElementById(id), html);
  }
  document.dispatchEvent(new Event("refreshed"));
}

setInterval(() => document.hidden || refresh(), EVERY_MS);
document.addEventListener("visibilitychange", () => document.hidden || refresh());
document.addEventListener("outdated", refresh);
