// Keep a table's row labels in view as it scrolls. The paper's tables in a notebook do so themselves.
function pinLabels(table, frame) {
  const isFromPandas = table.matches(".dataframe");
  if (!isFromPandas && !table.matches(".table")) return;
  // pandas gives each level of its index a column, and the first row has a cell for every level.
  const levels = isFromPandas ? table.querySelectorAll("tbody tr:first-child th").length : 1;
  const first = [...(table.tBodies[0]?.rows[0]?.cells ?? [])].slice(0, levels);
  const widths = first.map((cell) => cell.getBoundingClientRect().width);
  const widthFrom = (level) => widths.slice(level).reduce((a, b) => a + b, 0);
  // Leave room for the numbers: the outer levels scroll away if they must, and so does prose.
  let outermost = 0;
  while (widthFrom(outermost) > 0.65 * frame.clientWidth) outermost++;
  for (const row of table.rows) {
    const isInBody = isFromPandas && row.parentElement.matches("tbody");
    const labels = isInBody ? [...row.querySelectorAll("th")] : [...row.cells].slice(0, levels);
    labels.forEach((cell, k) => {
      const level = levels - labels.length + k; // a row has no cell for a label that spans it
      cell.classList.toggle("row-label", level >= outermost);
      cell.style.left = `${widthFrom(outermost) - widthFrom(level) - 1}px`; // 1 for the border
    });
  }
}

// Phones and some desktops hide their scroll bars, so say when a table has columns out of sight.
document.addEventListener("DOMContentLoaded", () => {
  for (const table of document.querySelectorAll("article table")) {
    let frame = table.parentElement;
    while (frame.parentElement && getComputedStyle(frame).overflowX === "visible") {
      frame = frame.parentElement;
    }
    const observer = new ResizeObserver(() => {
      frame.classList.toggle("has-more-columns", frame.scrollWidth > frame.clientWidth + 1);
      pinLabels(table, frame);
    });
    observer.observe(frame);
    observer.observe(table);
  }
});
