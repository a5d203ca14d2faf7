// Draws each chart from the figure that stands beside it.
for (const holder of document.querySelectorAll(".plot")) {
  const { data, layout } = JSON.parse(holder.nextElementSibling.textContent);
  Plotly.newPlot(holder, data, layout, { displayModeBar: false, responsive: true });
}
