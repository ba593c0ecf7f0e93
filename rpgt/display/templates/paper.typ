#set document(title: [$title$])
#set page(paper: "a4", margin: 25mm, numbering: "1")
#set text(font: ("New Computer Modern", "Libertinus Serif"), size: 11pt, lang: "en", region: "GB")
#set par(justify: true)
#show math.op.where(limits: true): math.limits
// A short formula, such as a number with its power of ten, stays on one line.
#show math.equation.where(block: false): it => context if measure(it).width < 7em.to-absolute() { box(it) } else { it }
#set smartquote(enabled: false)
// The font would join these signs, as TeX does.
#show regex("[-'`,!?]{2,}"): set text(ligatures: false)
#set heading(numbering: "1.1")
#show heading: set block(above: 1.6em, below: 0.9em)
#show heading.where(level: 1): set text(size: 13pt)
#show heading.where(level: 2): set text(size: 11pt)

#set table(stroke: none, inset: (x: 5pt, y: 3.2pt))
#set table.hline(stroke: 0.5pt)
#show figure: set block(breakable: true, spacing: 0.6em)
#show table: it => block(stroke: (y: 0.9pt), it)
#show table: set text(size: 9.5pt)
#show table: set par(justify: false)
#show table.cell: set align(horizon)

// Fractions at their full size, in lines as tall as they are.
#let displayed(body) = {
  show math.equation: set text(top-edge: "bounds", bottom-edge: "bounds")
  show math.frac: math.display
  body
}
#show table: displayed

#show regex("[Ⓢ©]"): it => h(0.22em) + text(if it.text == "©" { 1em } else { 0.8em }, it) + h(0.22em)

#let leadin-text(body) = block(sticky: true, width: 100%, par(body))
#let tabletitle-text(body) = block(sticky: true, width: 100%, align(center, text(10pt, body)))
#let tablenote-text(body) = block(width: 100%, align(center, text(9pt, body)))
#let figuretitle-text(body) = block(width: 100%, align(center, text(10pt, body)))
#let numbered(number, body) = block(breakable: false, spacing: 0.9em, grid(
  columns: (1fr, auto), align: (left, right + horizon), inset: (left: 1em),
  { set par(justify: false, leading: 0.8em); displayed(body) }, number,
))

#align(center, par(justify: false, text(16pt, weight: "bold", hyphenate: false)[$title$]))
#v(1em)

$body$
