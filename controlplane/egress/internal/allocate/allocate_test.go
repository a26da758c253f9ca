package allocate

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/headgate/headgate/controlplane/egress/internal/routes"
	"github.com/headgate/headgate/controlplane/internal/routing/attr"
)

const unit = 1e6

// site reads lines of "link NAME CAPACITY", "limit NAME HOP RATE", "route PREFIX NAME TYPE LENGTH [HOP | asks | far]"
// and "demand PREFIX RATE [priority RATE | better NAME]". Thresholds are 100%.
func site(t *testing.T, text string) Input {
	in := Input{Table: &routes.Table{Selection: routes.Selection{ByPeerType: true}}, MaxOverrides: 100}
	named := func(name string) int {
		return slices.IndexFunc(in.Interfaces, func(f Interface) bool { return f.Name == name })
	}
	number := func(word string) float64 {
		n, err := strconv.ParseFloat(word, 64)
		if err != nil {
			t.Fatal(err)
		}
		return n
	}
	for i, line := range strings.Split(text, ";") {
		switch w := append(strings.Fields(line), "", ""); w[0] {
		case "link":
			in.Interfaces = append(in.Interfaces, Interface{w[1], unit * number(w[2]), 1, map[netip.Addr]float64{}})
		case "limit":
			in.Interfaces[named(w[1])].Limits[netip.MustParseAddr(w[2])] = unit * number(w[3])
		case "route":
			r := routes.Route{Exit: routes.Exit{Interface: named(w[2])}, LocalPref: 200, ASPath: attr.Sequence(make([]attr.ASN, int(number(w[4])))...), Volunteered: w[5] == "asks"}
			if err := r.Type.UnmarshalText([]byte(w[3])); err != nil {
				t.Fatal(err)
			}
			if r.NextHop, _ = netip.ParseAddr(w[5]); r.Type == routes.Transit {
				r.LocalPref = 100
			}
			if w[5] == "far" {
				r.Router = 1
			}
			in.Table.Put(netip.MustParsePrefix(w[1]), routes.Source(i), 0, r)
		case "demand":
			d := Demand{Prefix: netip.MustParsePrefix(w[1]), Rate: unit * number(w[2])}
			switch w[3] {
			case "priority":
				d.Priority = unit * number(w[4])
			case "better":
				d.Better = &routes.Exit{Interface: named(w[4])}
			}
			in.Demands = append(in.Demands, d)
		default:
			t.Fatalf("what is %q?", line)
		}
	}
	return in
}

// outcome has each override as PREFIX>NAME[*WEIGHT]..., and each link that stays overloaded.
func outcome(in Input, r Result) string {
	var words []string
	for _, o := range r.Overrides {
		word := o.Prefix.String()
		for _, l := range o.Legs {
			if word += ">" + in.Interfaces[l.Interface].Name; len(o.Legs) > 1 {
				word += fmt.Sprint("*", l.Weight)
			}
		}
		words = append(words, word)
	}
	for _, l := range r.Links {
		if l.Excess() > 0 {
			words = append(words, fmt.Sprintf("%s+%g (%s)", in.Interfaces[l.Interface].Name, l.Excess()/unit, l.Obstacle))
		}
	}
	return strings.Join(words, " ")
}

func TestRules(t *testing.T) {
	const (
		links = "link pni 10; link ix 10; link transit 100; "
		a, b  = "192.0.2.0/24", "198.51.100.0/24"
		both  = "route A pni private 1; route B pni private 1; "
		six   = "demand A 6; demand B 6"
		all   = "route 0.0.0.0/0 transit transit 1; "
	)
	weights := func(groups int) func(*Input) { return func(in *Input) { in.Budgets = []Budget{{groups, 8}} } }
	for name, c := range map[string]struct {
		site, want string
		rule       Rule
		change     func(*Input)
	}{
		"just full is not overloaded": {site: both + all + "demand A 5; demand B 5"},
		"IPv4 first": {
			site: "route 2001:db8::/32 pni private 1; route 2001:db8::/32 ix public 1; route B pni private 1; demand 2001:db8::/32 6; " + all + "demand B 6",
			want: "B>transit", rule: IPv4First,
		},
		"the peer's wish":             {site: "route A pni private 1; route A ix public 1; route B pni private 1 asks; " + all + six, want: "B>transit", rule: Volunteered},
		"the longest alternate":       {site: "route A pni private 1; route A transit transit 5; route 192.0.0.0/16 ix public 1; demand A 6; route B pni private 1; demand B 6", want: "A>transit", rule: OnlyOne},
		"BGP's order across prefixes": {site: both + "route A transit transit 1; route B ix public 3; " + six, want: "B>ix", rule: BestPath},
		"the lower prefix":            {site: both + all + six, want: "A>transit", rule: LowerPrefix},
		"a full detour is passed":     {site: both + all + "route A ix public 1; route 203.0.113.0/24 ix public 1; demand 203.0.113.0/24 5; " + six, want: "A>transit"},
		"no route":                    {site: both + six, want: "pni+2 (" + string(NoRoute) + ")"},
		"no room":                     {site: "route A pni private 1; route A ix public 1; demand A 13", want: "pni+3 (" + string(NoRoom) + ")"},
		"the cap":                     {site: both + all + "demand A 1; demand B 12", want: "A>transit pni+2 (" + string(Cap) + ")", change: func(in *Input) { in.MaxOverrides = 1 }},
		"a link that is down":         {site: "link down 0; route A down private 1; " + all + "demand A 1", want: "A>transit"},
		"multipath onto one member":   {site: "link wide 12; route A pni private 1; route A wide private 1; route B pni private 1; demand A 12; demand B 5", want: "A>wide"},
		"room that relief makes":      {site: "route A ix private 1; route A pni public 1; route B pni private 1; route B transit transit 1; demand A 4; demand B 11; route ::/0 ix public 1; demand ::/0 7", want: "B>transit A>pni"},
		"a next hop's limit":          {site: "limit ix 203.0.113.1 2; route A ix public 1 203.0.113.1; route A ix public 2 203.0.113.2; " + all + "demand A 9", want: "A>ix"},
		"a detour's limit":            {site: "limit ix 203.0.113.1 2; route A ix public 1 203.0.113.1; " + both + all + six, want: "A>transit"},
		"a demand inside another":     {site: "route A pni private 1; route A ix public 1; demand A 6; demand 192.0.2.128/25 6", want: "192.0.2.128/25>ix"},
		"the margin":                  {site: both + all + "demand A 2; demand B 9.5", want: "A>transit B>transit", change: func(in *Input) { in.Margin = 0.1 }},
		"priority traffic stays":      {site: both + all + "demand A 6 priority 5; demand B 6", want: "A>transit B>transit"},
		"a faster path":               {site: both + "route B ix public 1; demand A 1; demand B 1 better ix", want: "B>ix", rule: Faster},
		"a faster path with no room":  {site: "route A transit private 1; route A ix public 1; demand A 11 better ix"},
		"a faster detour":             {site: both + "route A ix public 1; route B ix public 1; route B transit transit 1; demand A 6; demand B 6 better transit", want: "B>transit", rule: Faster},
		"just the needed fraction":    {site: both + all + "demand A 16", want: "A>transit*3>pni*5", change: weights(1)},
		"fractions on two detours":    {site: both + all + "route A ix public 1; demand A 32", want: "A>ix*1>transit*2>pni*1", change: weights(1)},
		"whole once groups run out":   {site: both + "route A ix public 1; route B transit transit 1; demand A 16; demand B 8", want: "A>ix*5>pni*3 B>transit", change: weights(1)},
		"whole to another router":     {site: both + "route A transit transit 1 far; demand A 16", want: "A>transit", change: weights(1)},
	} {
		prefixes := strings.NewReplacer("A", a, "B", b)
		in := site(t, prefixes.Replace(links+c.site))
		if c.change != nil {
			c.change(&in)
		}
		result := Run(in)
		if got, want := outcome(in, result), prefixes.Replace(c.want); got != want {
			t.Errorf("%s:\n got  %s\n want %s", name, got, want)
		} else if c.rule != "" && result.Overrides[0].Rule != c.rule {
			t.Errorf("%s: the reason is that %s", name, result.Overrides[0].Rule)
		}
	}
}

func TestEqualDetoursShare(t *testing.T) {
	in := site(t, "link down 0; link t1 999; link t2 999; route 192.0.2.0/24 down private 1; route 0.0.0.0/0 t1 transit 1; route 0.0.0.0/0 t2 transit 1")
	in.MaxOverrides = 256
	for host := range 256 {
		in.Demands = append(in.Demands, Demand{Prefix: netip.PrefixFrom(netip.AddrFrom4([4]byte{192, 0, 2, byte(host)}), 32), Rate: unit})
	}
	if got := Run(in).Links[1].After / unit; got < 104 || got > 152 {
		t.Errorf("one of two equal detours got %v of 256 prefixes", got)
	}
}
