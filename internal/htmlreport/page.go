// Package htmlreport writes a report as one HTML page with SVG plots. The page
// has no script and loads nothing, and all text in it is escaped.
package htmlreport

import (
	_ "embed"
	"html/template"
	"io"
)

// Page is a report.
type Page struct {
	Title    string
	Sections []Section
}

// Section shows those of its parts that are set, in this order.
type Section struct {
	Heading string
	Text    []string
	Code    string
	Plots   []Plot
	Table   *Table
}

// Table has a cell in each row for each column.
type Table struct {
	Columns []string
	Rows    [][]string
}

//go:embed page.html
var pageText string

var page = template.Must(template.New("page").Funcs(template.FuncMap{"draw": Plot.draw}).Parse(pageText))

func (p Page) Write(w io.Writer) error { return page.Execute(w, p) }
