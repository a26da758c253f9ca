package settings

import (
	"embed"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"text/template"

	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

//go:embed *.tmpl
var templateFiles embed.FS

var (
	templates = template.Must(template.ParseFS(templateFiles, "*.tmpl"))
	validPeer = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._:-]*$`)
)

// Policy returns what a device needs in its configuration, for frr or headgate.
// Peers is FRR's names for the device's external peers or their groups.
func (c *Fabric) Policy(device, software string, peers []string) (string, error) {
	i := slices.IndexFunc(c.Devices, func(d Device) bool { return d.Name == device })
	t := templates.Lookup(software + ".tmpl")
	switch bad := slices.IndexFunc(peers, func(p string) bool { return !validPeer.MatchString(p) }); {
	case i < 0:
		return "", c.noDevice(device)
	case t == nil:
		return "", fmt.Errorf("the policy is for frr or headgate, not %.40q", software)
	case bad >= 0:
		return "", fmt.Errorf("%.70q is not the address, interface or group of a peer", peers[bad])
	}
	view := struct {
		*Fabric
		Device *Device
		Peers  []string
		// Word is FRR's for each family.
		Word map[attr.Family]string
	}{c, &c.Devices[i], peers, map[attr.Family]string{attr.IPv4: "ip", attr.IPv6: "ipv6"}}
	var text strings.Builder
	err := t.Execute(&text, view)
	return text.String(), err
}
