// Package page is the controller's web page. It only reads, runs no script, and loads nothing from elsewhere.
package page

import (
	"bytes"
	"context"
	"crypto/tls"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"html/template"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/headgate/headgate/controlplane/agent/console"
	"github.com/headgate/headgate/controlplane/fleet/internal/state"
	"github.com/headgate/headgate/controlplane/internal/api/agentapi"
	"github.com/headgate/headgate/controlplane/internal/api/fleetapi"
	"github.com/headgate/headgate/internal/gnmitree"
	"github.com/headgate/headgate/internal/texttable"
)

const (
	askTimeout   = 5 * time.Second
	shownEntries = 20
)

//go:embed page.html style.css
var files embed.FS

var templates = template.Must(template.New("").Funcs(template.FuncMap{
	"percent": texttable.Percent,
	"when":    func(t time.Time) string { return t.UTC().Format(time.DateTime) + " UTC" },
	"share":   share,
	"next":    func(i int) int { return i + 1 },
	"some":    texttable.Some,
	"indent": func(r agentapi.RPA) (string, error) {
		text, err := json.MarshalIndent(r.Document, "", "  ")
		return string(text), err
	},
}).ParseFS(files, "page.html"))

type site struct {
	fleet *state.Fleet
	tls   *tls.Config
}

// Handler serves the page. It reaches agents with the given settings.
func Handler(fleet *state.Fleet, agents *tls.Config) http.Handler {
	s, mux := site{fleet, agents}, http.NewServeMux()
	mux.HandleFunc("GET /{$}", s.overview)
	mux.HandleFunc("GET /switch", s.device)
	mux.Handle("GET /style.css", http.FileServerFS(files))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", "default-src 'none'; style-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "no-store")
		mux.ServeHTTP(w, r)
	})
}

func render[T any](w http.ResponseWriter, name string, view T) {
	var page bytes.Buffer
	if err := templates.ExecuteTemplate(&page, name, view); err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	_, _ = page.WriteTo(w) // the browser may have gone
}

type overview struct {
	ByTables    bool
	Legend      []legendItem
	Drawing     drawing
	Troubled    []fleetapi.Device
	Rollouts    []fleetapi.Rollout
	Record      []fleetapi.Entry
	Controllers []fleetapi.Controller
	TE          fleetapi.TE
}

func (s site) overview(w http.ResponseWriter, r *http.Request) {
	v := overview{ByTables: r.FormValue("colour") == "tables", Rollouts: s.fleet.History(), TE: s.fleet.TrafficEngineering()}
	var devices []fleetapi.Device
	for _, d := range s.fleet.Devices {
		if devices = append(devices, d); d.Current.State != fleetapi.InStep {
			v.Troubled = append(v.Troubled, d)
		}
	}
	v.Drawing = draw(devices, s.fleet.Links(), v.ByTables)
	v.Legend = legend(v.Drawing, v.ByTables)
	v.Rollouts = v.Rollouts[:min(len(v.Rollouts), shownEntries)]
	keys := s.fleet.Record.Keys()
	for _, key := range slices.Backward(keys[max(0, len(keys)-shownEntries):]) {
		entry, _ := s.fleet.Record.Get(key)
		v.Record = append(v.Record, entry)
	}
	for _, c := range s.fleet.Members {
		v.Controllers = append(v.Controllers, c)
	}
	render(w, "overview", v)
}

type device struct {
	fleetapi.Device
	Owner              string
	RPAs               []agentapi.RPA
	Peers              []agentapi.Peer
	Ports              []port
	Counters           agentapi.Counters
	AgentError         string
	Query, Explanation string
}

// port has no counts where the switch keeps none.
type port struct {
	agentapi.Port
	Counts *agentapi.PortCounters
}

func (v *device) ask(ctx context.Context, client *agentapi.Client) error {
	var ports []agentapi.Port
	var errs [3]error
	v.RPAs, errs[0] = client.RPAs(ctx)
	v.Peers, errs[1] = gnmitree.All[agentapi.Peer](ctx, client, gnmitree.At(agentapi.PeersPath))
	ports, errs[2] = gnmitree.All[agentapi.Port](ctx, client, gnmitree.At(agentapi.PortsPath))
	var err error
	if v.Counters, err = gnmitree.One[agentapi.Counters](ctx, client, gnmitree.At(agentapi.CountersPath)); err != nil {
		v.Counters.DropsProblem = "the agent does not give its counters" // an older one has none
	}
	for _, p := range ports {
		row := port{Port: p}
		if i := slices.IndexFunc(v.Counters.Ports, func(c agentapi.PortCounters) bool { return c.ID == p.ID }); i >= 0 {
			row.Counts = &v.Counters.Ports[i]
		}
		v.Ports = append(v.Ports, row)
	}
	return errors.Join(errs[:]...)
}

func (s site) device(w http.ResponseWriter, r *http.Request) {
	d, known := s.fleet.Device(r.FormValue("name"))
	if !known {
		http.Error(w, "the fleet has no such switch", http.StatusNotFound)
		return
	}
	v := device{Device: d, Owner: s.fleet.Owner(), Query: strings.TrimSpace(r.FormValue("explain"))}
	ctx, cancel := context.WithTimeout(r.Context(), askTimeout)
	defer cancel()
	client, err := agentapi.Dial(ctx, d.Intended.Address, s.tls)
	if err == nil {
		defer client.Close()
		err = v.ask(ctx, client)
	}
	if err != nil {
		v.AgentError = fmt.Sprintf("The agent at %s does not answer.", d.Intended.Address)
	} else if v.Query != "" {
		v.Explanation = s.explain(ctx, d.Intended.Address, v.Query)
	}
	render(w, "device", v)
}

func (s site) explain(ctx context.Context, address, query string) string {
	var text strings.Builder
	c := console.Console{API: address, TLS: s.tls, Out: &text}
	err := fmt.Errorf("%q is not a prefix or an address, such as 10.1.0.0/24 or 10.1.0.7", query)
	if prefix, bad := netip.ParsePrefix(query); bad == nil {
		err = c.ExplainPrefix(ctx, prefix.Masked())
	} else if host, bad := netip.ParseAddr(query); bad == nil {
		err = c.ExplainAddress(ctx, host)
	}
	if err != nil {
		return err.Error()
	}
	return text.String()
}
