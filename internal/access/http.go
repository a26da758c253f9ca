package access

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"
	"time"
)

// HTTPTimeout bounds the reading of a request, and the writing of its answer.
const HTTPTimeout = 30 * time.Second

// HTTP is a web server.
type HTTP struct {
	Handler http.Handler
	// TLS is nil in the clear, where only requests for a loopback name are answered, unless Insecure is set.
	TLS      *tls.Config
	Insecure bool
	Log      *slog.Logger
}

// Serve answers until ctx ends, and then returns nil.
func (h HTTP) Serve(ctx context.Context, listener net.Listener) error {
	server := &http.Server{
		Handler: paced(h.Handler), ReadTimeout: HTTPTimeout, WriteTimeout: HTTPTimeout, MaxHeaderBytes: maxHeaderBytes,
		ErrorLog:    slog.NewLogLogger(h.Log.Handler(), slog.LevelDebug),
		ConnContext: func(ctx context.Context, _ net.Conn) context.Context { return withPace(ctx) },
	}
	if listener = Limit(listener, h.Log); h.TLS != nil {
		listener = tls.NewListener(listener, h.TLS)
	} else if !h.Insecure {
		server.Handler = loopbackOnly(server.Handler)
	}
	defer context.AfterFunc(ctx, func() { server.Close() })()
	if err := server.Serve(listener); ctx.Err() == nil {
		return err
	}
	return nil
}

func paced(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if tooFast(r.Context()) {
			w.Header().Set("Retry-After", "1")
			http.Error(w, errTooFast.Error(), http.StatusTooManyRequests)
			return
		}
		next.ServeHTTP(w, r)
	})
}

// loopbackOnly keeps out another site that has pointed its own name at loopback, to reach ours through a browser.
func loopbackOnly(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !Loopback(r.Host) {
			http.Error(w, "without TLS, ask for this page as localhost or 127.0.0.1", http.StatusMisdirectedRequest)
			return
		}
		next.ServeHTTP(w, r)
	})
}
