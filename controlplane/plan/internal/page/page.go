// Package page writes a rehearsal as one HTML page, which draws the fabric and
// steps through the migration. It loads nothing, and all text in it stays text.
package page

import (
	"context"
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"html/template"
	"io"
	"slices"

	"github.com/headgate/headgate/controlplane/plan/internal/rehearse"
)

//go:embed page.html
var pageText string

//go:embed page.js
var script string

var page = template.Must(template.New("page").Parse(pageText))

// Write runs one order again, to draw it.
func Write(ctx context.Context, w io.Writer, res *rehearse.Result) error {
	fabric, order := rehearse.Shown(res)
	f := newFilm(fabric)
	if err := rehearse.Frames(ctx, res, f.add); err != nil {
		return err
	}
	sum := sha256.Sum256([]byte(script))
	return page.Execute(w, struct {
		*rehearse.Result
		All         []rehearse.Check
		Order, Hash string
		Film        *film
		Script      template.JS
	}{res, slices.Concat(res.Checks, res.AlsoChecked), order, base64.StdEncoding.EncodeToString(sum[:]), f, template.JS(script)})
}
