package slicing

import (
	"bytes"
	"context"
	"embed"
	"html/template"
	"log/slog"
	"net"
	"net/http"
	"sync"
	"time"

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
	var last struct {
		sync.Mutex
		page []byte
		at   time.Time
	}
	mux := http.NewServeMux()
	mux.Handle("GET /style.css", http.FileServerFS(pageFiles))
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) {
		// Those who ask while the agents are being asked get that answer.
		var err error
		asked := time.Now()
		last.Lock()
		if last.at.Before(asked) {
			if last.page, err = f.page(ctx); err == nil {
				last.at = time.Now()
			}
		}
		page := last.page
		last.Unlock()
		if err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		w.Header().Set("Content-Security-Policy", "default-src 'none'; style-src 'self'; base-uri 'none'; frame-ancestors 'none'")
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
		w.Header().Set("Cache-Control", "no-store")
		_, _ = w.Write(page) // the browser may have gone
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
