// Every page works without this. It adds copying, and keeps a secret out of the history.
"use strict";

for (const button of document.querySelectorAll("[data-copy]")) {
  const source = document.getElementById(button.dataset.copy);
  const label = button.textContent;
  button.addEventListener("click", async () => {
    getSelection().selectAllChildren(source);
    try {
      await navigator.clipboard.writeText(source.textContent);
      button.textContent = "Copied";
    } catch {
      // The clipboard needs HTTPS or loopback.
      button.textContent = "Selected";
    }
    setTimeout(() => (button.textContent = label), 2000);
  });
}

const secret = document.querySelector("[data-replace-with]");
if (secret) {
  history.replaceState(null, "", secret.dataset.replaceWith);
  addEventListener("pagehide", () => secret.remove());
}
