// Conveniences for the pages that the gateway writes. Every form also works without them.

for (const button of document.querySelectorAll("[data-copies]")) {
  const field = document.getElementById(button.dataset.copies);
  button.hidden = false;
  field.addEventListener("focus", () => field.select());
  button.addEventListener("click", () => {
    // The newer navigator.clipboard exists only on HTTPS and on loopback.
    field.select();
    if (document.execCommand("copy")) button.textContent = "Copied";
  });
}

for (const field of document.querySelectorAll("[data-most-bytes]")) {
  const most = Number(field.dataset.mostBytes);
  field.addEventListener("change", () => {
    const refusal = `The file holds more than the limit of ${most / 2 ** 20} MiB. Split it.`;
    field.setCustomValidity(field.files[0]?.size > most ? refusal : "");
  });
}
