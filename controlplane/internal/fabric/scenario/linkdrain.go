package scenario

import (
	"crypto/sha256"
	"fmt"
	"regexp"
	"strings"

	"github.com/headgate/headgate/rpa"
)

var notOfAName = regexp.MustCompile(`[^A-Za-z0-9._-]`)

// literal keeps a name from being read as a pattern.
var literal = strings.NewReplacer(`\`, `\\`, `*`, `\*`, `?`, `\?`, `[`, `\[`)

// Literal is the pattern that matches only one name.
func Literal(name string) string { return literal.Replace(name) }

// LinkDrain is the RPA that drains a switch's link to a peer, both ways. A step and a command give the same one.
func LinkDrain(peer string) rpa.Document {
	const longest = 40
	name := notOfAName.ReplaceAllString(peer, "_")
	if name != peer || len(name) > longest {
		sum := sha256.Sum256([]byte(peer))
		name = fmt.Sprintf("%.*s-%x", longest, name, sum[:4])
	}
	return rpa.Document{Name: "drain-link-" + name, RouteFilter: []rpa.RouteFilter{{Name: "drain", Peers: rpa.Peers{Names: []string{Literal(peer)}}, Drain: true}}}
}
