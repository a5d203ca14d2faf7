// Lays out a `Paper` (paper.py). Every string comes from JSON, so none is read as markup.
#let paper = json(bytes(sys.inputs.paper))
#let (ink, muted, rule, navy, red) = ("ink", "muted", "grid", "navy", "red").map(
  name => rgb(paper.colours.at(name)),
)
#let length(name) = paper.lengths.at(name) * 1pt
#let (amber, green) = (rgb("#8a5a12"), rgb("#1f6b4a"))

#let status = box(
  stroke: 0.6pt + if paper.final { green } else { amber },
  inset: (x: 5pt, y: 3pt),
  text(7.5pt, weight: "bold", tracking: 0.5pt, fill: if paper.final { green } else { amber }, upper(paper.status)),
)

#set document(title: paper.title, author: paper.owner, keywords: paper.references)
#set text(font: paper.fonts, size: 10pt, fill: ink, lang: paper.language, hyphenate: false)
#set par(leading: 0.6em, spacing: 0.95em)
#set list(marker: text(navy, [•]), body-indent: 7pt)
#set page(
  paper: "a4",
  margin: (x: length("margin"), top: 62pt, bottom: 56pt),
  header: context if here().page() > 1 {
    set text(8pt, fill: muted)
    grid(columns: (1fr, auto), align: horizon, gutter: 12pt, (paper.owner, paper.title).filter(s => s != "").join("  ·  "), status)
  },
  footer: context {
    set text(8pt, fill: muted)
    grid(columns: (1fr, auto), paper.footer, counter(page).display("1 / 1", both: true))
  },
)
// A name with no space in it may break anywhere, so that it stays within its cell.
#show regex("[^\s]{27,}"): word => word.text.clusters().map(box).join(h(0pt))
#show heading.where(level: 1): it => block(
  width: 100%, above: 22pt, below: 10pt, sticky: true, inset: (bottom: 5pt), stroke: (bottom: 0.7pt + navy),
  text(15pt, weight: "semibold", fill: navy, it.body),
)
#show heading.where(level: 2): it => block(
  above: 16pt, below: 8pt, sticky: true, text(11.5pt, weight: "semibold", fill: navy, it.body),
)

#let caption(words) = if words != "" { block(sticky: true, below: 5pt, text(9.5pt, weight: "semibold", words)) }
#let note(words) = if words != "" { block(above: 5pt, text(8pt, fill: muted, words)) }
#let drawn(svg, width, alt) = image(bytes(svg), format: "svg", width: width * 1pt, alt: alt)

#let banner(item) = {
  let breach = item.tone == "breach"
  let colour = (breach: red, warning: amber, draft: muted).at(item.tone)
  block(
    width: 100%, above: 9pt, below: 9pt, inset: (x: 11pt, y: 8pt), sticky: item.lines.len() == 1,
    fill: if breach { red } else { colour.lighten(92%) }, stroke: (left: 3pt + colour),
    {
      set text(if breach { 11pt } else { 9pt }, fill: if breach { white } else { ink })
      set par(spacing: 0.75em)
      par(strong(if breach { text(13pt, tracking: 1pt, upper(item.title)) } else { text(colour, item.title) }))
      if item.lines.len() > 1 and not breach { list(spacing: 0.8em, ..item.lines) }
      else { for line in item.lines { par(if breach { strong(line) } else { line }) } }
    },
  )
}

#let tiles(item) = block(above: 15pt, below: 15pt, breakable: false, grid(
  columns: (1fr,) * item.tiles.len(),
  inset: (left: 9pt, right: 4pt, y: 3pt),
  stroke: (left: 1.5pt + rule),
  ..item.tiles.map(tile => text(8.5pt, fill: muted, tile.label)),
  ..item.tiles.map(tile => text(
    if tile.value.clusters().len() > 15 { 12pt } else { 16pt },
    weight: "semibold", fill: if tile.alarming { red } else { navy }, tile.value,
  )),
  ..item.tiles.map(tile => text(8pt, fill: muted, tile.note)),
))

#let ruled(item) = block(above: 14pt, below: 14pt, breakable: not item.whole, {
  let side(cell) = if cell.style == "number" { right } else { left }
  let inks = (passed: green, failed: red, detail: muted)
  caption(item.title)
  set text(item.size * 1pt)
  set par(leading: 0.5em)
  block(above: 0pt, below: 0pt, table(
    columns: item.widths.map(width => width * 1fr),
    inset: (x: length("padding"), y: 3.8pt),
    stroke: (_, y) => (bottom: if y == 0 { 0.7pt + ink } else { 0.4pt + rule }, top: if y == 1 { 0.7pt + ink }),
    table.header(..item.grid.headings.map(cell => table.cell(align: side(cell) + bottom, {
      text(weight: "semibold", cell.text)
      if cell.unit != "" { linebreak(); text(0.9em, fill: muted, cell.unit) }
    }))),
    ..for (style, cells) in item.grid.rows {
      let bold = style.ends-with("strong")
      let depth = if style == "" { 0 } else { int(style.split(" ").first().trim("depth-")) }
      cells.enumerate().map(((at, cell)) => table.cell(
        align: side(cell),
        fill: if bold { rgb("#f3f5f8") },
        breakable: cell.text.len() > 600,
        inset: (left: length("padding") + if at == 0 { depth * length("indent") } else { 0pt }),
        text(
          fill: inks.at(cell.style, default: ink),
          weight: if bold or cell.style in ("passed", "failed") { "semibold" } else { "regular" },
          cell.text,
        ),
      ))
    },
  ))
  note(item.note)
})

#let pictures(item) = block(above: 14pt, below: 14pt, breakable: false, grid(
  columns: (1fr,) * item.pictures.len(),
  column-gutter: length("gutter"),
  row-gutter: 4pt,
  ..item.pictures.map(each => caption(each.title)),
  ..item.pictures.map(each => align(bottom, drawn(each.image, each.width, each.title))),
  ..item.pictures.map(each => note(each.note)),
))

#block(width: 100%, below: 18pt, inset: (bottom: 9pt), stroke: (bottom: 1.5pt + navy), grid(
  columns: (auto, 1fr, auto),
  align: horizon,
  if paper.logo != none { pad(right: 12pt, drawn(paper.logo.image, paper.logo.width, paper.owner)) },
  text(13pt, weight: "semibold", fill: navy, paper.owner),
  status,
))
#block(below: 9pt, text(23pt, weight: "semibold", fill: navy, paper.title))
#block(below: 14pt, text(9.5pt, fill: muted, paper.subtitle))

#for item in paper.items {
  if item.type == "heading" {
    if item.new_page { pagebreak(weak: true) }
    heading(level: item.level, item.text)
  } else if item.type == "paragraph" {
    if item.style == "note" { note(item.text) }
    else if item.style == "bullet" { block(above: 7pt, below: 7pt, list(item.text)) }
    else { block(sticky: item.style == "lead", par(item.text)) }
  } else {
    (banner: banner, tiles: tiles, table: ruled, pictures: pictures).at(item.type)(item)
  }
}
