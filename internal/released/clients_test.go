//go:build linux

package released

import (
	"fmt"
	"io"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials/insecure"
)

// tree is a user's own gNMI client.
type tree struct {
	*site
	client gnmi.GNMIClient
}

func (s *site) dial(address string) tree {
	s.Helper()
	conn, err := grpc.NewClient("passthrough:///"+address, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy(),
		grpc.WithConnectParams(grpc.ConnectParams{Backoff: backoff.Config{BaseDelay: 10 * time.Millisecond, MaxDelay: 10 * time.Millisecond}, MinConnectTimeout: patience}))
	s.check(err)
	s.Cleanup(func() { _ = conn.Close() })
	t := tree{s, gnmi.NewGNMIClient(conn)}
	s.await(func() error {
		_, err := t.client.Capabilities(s.Context(), &gnmi.CapabilityRequest{})
		return err
	})
	return t
}

var element = regexp.MustCompile(`/([^/\[]+)(?:\[(\w+)=([^]]*)])?`)

func parsePath(text string) *gnmi.Path {
	path := new(gnmi.Path)
	for _, m := range element.FindAllStringSubmatch(text, -1) {
		e := &gnmi.PathElem{Name: m[1]}
		if m[2] != "" {
			e.Key = map[string]string{m[2]: m[3]}
		}
		path.Elem = append(path.Elem, e)
	}
	return path
}

// get returns the values under these paths, by their own.
func (t tree) get(paths ...string) document {
	t.Helper()
	values := document{}
	for _, path := range paths {
		response, err := t.client.Get(t.Context(), &gnmi.GetRequest{Path: []*gnmi.Path{parsePath(path)}})
		if err != nil {
			values[path] = err.Error()
		}
		for _, n := range response.GetNotification() {
			for _, u := range n.GetUpdate() {
				var at strings.Builder
				for _, e := range u.GetPath().GetElem() {
					at.WriteString("/" + e.GetName())
					for key, value := range e.GetKey() {
						at.WriteString("[" + key + "=" + value + "]")
					}
				}
				values[at.String()] = t.decode(string(u.GetVal().GetJsonVal()))
			}
		}
	}
	return values
}

// shows waits until the paths that are the keys of this JSON have its values.
func (t tree) shows(text string) {
	t.Helper()
	want, _ := t.decode(text).(document)
	t.await(func() error { return includes("", t.get(slices.Collect(maps.Keys(want))...), want) })
}

// master is a controller's role and epoch. The zero value is an operator, who has none.
type master struct {
	role  string
	epoch uint64
}

func (t tree) set(by master, path, value string) error {
	request := &gnmi.SetRequest{Update: []*gnmi.Update{{Path: parsePath(path), Val: &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonVal{JsonVal: []byte(value)}}}}}
	if by.role != "" {
		request.Extension = []*gnmi_ext.Extension{{Ext: &gnmi_ext.Extension_MasterArbitration{
			MasterArbitration: &gnmi_ext.MasterArbitration{Role: &gnmi_ext.Role{Id: by.role}, ElectionId: &gnmi_ext.Uint128{Low: by.epoch}},
		}}}
	}
	_, err := t.client.Set(t.Context(), request)
	return err
}

func (s *site) request(method, address, path, body string) (string, error) {
	request, err := http.NewRequestWithContext(s.Context(), method, "http://"+address+path, strings.NewReader(body))
	if err != nil {
		return "", err
	}
	if method == http.MethodPut {
		request.Header.Set("If-Match", "*")
	}
	request.Header.Set("Content-Type", "application/json")
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if response.StatusCode >= http.StatusMultipleChoices {
		return "", fmt.Errorf("%s %s: %s: %s", method, path, response.Status, text)
	}
	return string(text), err
}

func (s *site) fetch(address, path string) (text string) {
	s.Helper()
	s.await(func() (err error) {
		text, err = s.request(http.MethodGet, address, path, "")
		return err
	})
	return text
}

var (
	metricType = regexp.MustCompile(`(?m)^# TYPE (headgate_\w+) (\w+)$`)
	series     = regexp.MustCompile(`(?m)^headgate_\w+\{.*}`)
)

// metrics has the type of each, and every series that has labels.
func (s *site) metrics(address string) document {
	s.Helper()
	text, all := s.fetch(address, "/metrics"), document{}
	for _, m := range metricType.FindAllStringSubmatch(text, -1) {
		all[m[1]] = m[2]
	}
	for _, name := range series.FindAllString(text, -1) {
		if !strings.Contains(name, "_bucket{") {
			all[name] = "series"
		}
	}
	return all
}
