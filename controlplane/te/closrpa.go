package te

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/goccy/go-yaml"

	"github.com/headgate/headgate/rpa"
)

// literal keeps a peer's name from being read as a pattern.
var literal = strings.NewReplacer(`\`, `\\`, `*`, `\*`, `?`, `\?`, `[`, `\[`)

// document gives each peer its own weight, not a divided one, so that a link that fails takes its share with it.
func (o ClosOptions) document(s ClosSwitch) (rpa.Document, error) {
	statement := rpa.RouteAttribute{Name: "uplinks", Destination: o.Destination, Expires: o.Expires, ExpiresAfter: o.ExpiresAfter}
	if d := &statement.Destination; len(d.Prefixes)+len(d.Communities) == 0 {
		d.Prefixes = make([]rpa.PrefixRange, 2)
		if err := cmp.Or(d.Prefixes[0].UnmarshalText([]byte("0.0.0.0/0")), d.Prefixes[1].UnmarshalText([]byte("::/0"))); err != nil {
			return rpa.Document{}, err
		}
	}
	for _, u := range s.Uplinks {
		at := slices.IndexFunc(statement.Weights, func(w rpa.Weight) bool { return w.Weight == u.Weight })
		if at < 0 {
			at = len(statement.Weights)
			statement.Weights = append(statement.Weights, rpa.Weight{Weight: u.Weight, Signatures: make([]rpa.Signature, 1)})
		}
		peers := &statement.Weights[at].Signatures[0].Peers
		peers.Names = append(peers.Names, literal.Replace(u.Peer))
	}
	slices.SortFunc(statement.Weights, func(a, b rpa.Weight) int { return cmp.Compare(b.Weight, a.Weight) })
	d := rpa.Document{
		Format: 1, Name: cmp.Or(o.Name, "te"), Description: fmt.Sprintf("Traffic engineering weights for %s", s.Name),
		RouteAttribute: []rpa.RouteAttribute{statement},
	}
	if _, err := rpa.Compile(d.AppliedAt(time.Now())); err != nil {
		return d, fmt.Errorf("the RPA of %q: %w", s.Name, err)
	}
	return d, nil
}

// WriteRPAs writes each switch's document to DIR/NAME.yaml, in place of any there, and
// makes the folder if need be. What a file's name cannot hold is escaped as in a URL.
func (p *ClosPlan) WriteRPAs(dir string) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	for _, s := range p.Switches {
		text, err := documentYAML(s.RPA)
		if err != nil {
			return fmt.Errorf("the RPA of %q: %w", s.Name, err)
		}
		if err := os.WriteFile(filepath.Join(dir, url.PathEscape(s.Name)+".yaml"), text, 0o644); err != nil {
			return err
		}
	}
	return nil
}

// documentYAML goes by way of JSON, whose tags leave out what is not set.
func documentYAML(d rpa.Document) ([]byte, error) {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(d); err != nil {
		return nil, err
	}
	var keys yaml.MapSlice
	if err := yaml.UnmarshalWithOptions(text.Bytes(), &keys, yaml.UseOrderedMap()); err != nil {
		return nil, err
	}
	// Left to itself, the encoder leaves bare some names that would be read back as something else.
	return yaml.MarshalWithOptions(keys, yaml.IndentSequence(true), yaml.CustomMarshaler(func(s string) ([]byte, error) {
		if plainWord.MatchString(s) {
			return yaml.Marshal(s)
		}
		return []byte(strconv.Quote(s)), nil
	}))
}

var plainWord = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9-]*$`)
