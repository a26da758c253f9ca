package slicing

import (
	"bytes"
	"context"
	"embed"
	"html/template"
	"log/slog"
	"net"
	"net/http"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/headgate/headgate/internal/access"
	"github.com/headgate/headgate/internal/texttable"
)

const (
	// pageWindow is how long the traffic is measured for each view of the page.
	pageWindow   = time.Second
	pagePatience = 15 * time.Second
	mostNotes    = 200
)

//go:embed page.html style.css
var pageFiles embed.FS

var pageTemplate = template.Must(template.New("page.html").Funcs(template.FuncMap{"percent": texttable.Percent}).ParseFS(pageFiles, "page.html"))

// ServePage shows each slice's share, health, quota and busiest link until ctx ends.
// It only reads, runs no script, and answers only to a name of loopback.
func (f *Fabric) ServePage(ctx context.Context, listener net.Listener, log *slog.Logger) error {
	var asking singleflight.Group
	mux := http.NewServeMux()
	mux.Handle("GET /style.css", http.FileServerFS(pageFiles))
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) {
		// However many look, the agents are asked once.
		page, err, _ := asking.Do("", func() (any, error) { return f.page(ctx) })
		if err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		w.Header().Set("Content-Security-Policy", "default-src 'none'; style-src 'self'; base-uri 'none'; frame-ancestors 'none'")
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
		w.Header().Set("Cache-Control", "no-store")
		_, _ = w.Write(page.([]byte)) // the browser may have gone
	})
	return access.HTTP{Handler: mux, Log: log}.Serve(ctx, access.Limit(listener, log))
}

func (f *Fabric) page(ctx context.Context) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, pagePatience)
	defer cancel()
	s := f.survey(ctx, pageWindow)
	notes := s.notes()
	var page bytes.Buffer
	err := pageTemplate.Execute(&page, struct {
		survey
		Blocks, Switches, MoreNotes int
		Notes                       []string
	}{s, len(f.spec.Blocks), len(f.spec.Places()), max(0, len(notes)-mostNotes), notes[:min(len(notes), mostNotes)]})
	return page.Bytes(), err
}
