// Refreshing in place outlasts a restart of the daemon. It waits for a reader who is typing or
// selecting, but not for one who has walked away.
let lastInput = 0;
for (const type of ["keydown", "pointerdown"]) addEventListener(type, () => lastInput = Date.now());
const busy = () => Date.now() - lastInput < 20000 &&
  (document.activeElement.matches("#live :focus-visible") || !getSelection().isCollapsed);

async function refresh() {
  try {
    const response = await fetch(location.href, { signal: AbortSignal.timeout(10000) });
    const fresh = new DOMParser().parseFromString(await response.text(), "text/html");
    const live = fresh.getElementById("live");
    if (!live) throw new Error("not the status page");
    if (!busy()) document.getElementById("live").replaceWith(live);
    document.title = fresh.title;
    document.getElementById("lost").hidden = true;
  } catch {
    document.getElementById("lost").hidden = false;
  }
}

(function wait() {
  setTimeout(async () => {
    if (!document.hidden) await refresh();
    wait();
  }, 1000 * document.getElementById("live").dataset.refresh);
})();
