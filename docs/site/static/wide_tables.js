// Phones and some desktops hide their scroll bars, so say when a table has columns out of sight.
document.addEventListener("DOMContentLoaded", () => {
  for (const table of document.querySelectorAll("article table")) {
    let frame = table.parentElement;
    while (frame.parentElement && getComputedStyle(frame).overflowX === "visible") {
      frame = frame.parentElement;
    }
    const observer = new ResizeObserver(() =>
      frame.classList.toggle("has-more-columns", frame.scrollWidth > frame.clientWidth + 1),
    );
    observer.observe(frame);
    observer.observe(table);
  }
});
