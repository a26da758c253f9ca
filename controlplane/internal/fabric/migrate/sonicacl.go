package migrate

import (
	"cmp"
	"maps"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/headgate/headgate/internal/yamlfile"
)

// ruleKeys has the agent's key for each field of a rule that it can match.
var ruleKeys = map[string]string{
	"SRC_IP": "source", "SRC_IPV6": "source", "DST_IP": "destination", "DST_IPV6": "destination", "IP_PROTOCOL": "protocol", "NEXT_HEADER": "protocol", "DSCP": "dscp",
	"L4_SRC_PORT": "source-ports", "L4_SRC_PORT_RANGE": "source-ports", "L4_DST_PORT": "destination-ports", "L4_DST_PORT_RANGE": "destination-ports",
}

// aclFamilies has, for each type of table that filters packets, all the addresses that it is for.
var aclFamilies = map[string]string{"L3": "0.0.0.0/0", "L3V6": "::/0", "L3V4V6": ""}

// readACLs joins the tables that are on the same ports, such as one for each family.
func (r *sonicReader) readACLs() {
	rules := map[string][]entry{}
	for _, e := range r.table("ACL_RULE") {
		table, _, _ := strings.Cut(e.key, "|")
		rules[table] = append(rules[table], e)
	}
	type acl struct {
		name  string
		rules []yamlfile.Value
	}
	var byPorts named[acl]
	for _, e := range r.table("ACL_TABLE") {
		kind, own := strings.ToUpper(e.take("type")), rules[e.key]
		ports := slices.DeleteFunc(e.items("ports"), func(name string) bool { return r.interfaces.items[name] == nil })
		slices.Sort(ports)
		switch everything, filters := aclFamilies[kind]; {
		case own == nil || filters && len(ports) == 0:
			r.leaveOut(e.line(), harmless("the ACL has no rule, or is on no port"))
		case !filters || strings.EqualFold(e.take("stage"), "egress"):
			r.leaveOut(e.line(), lost("only ACLs that filter IP on the way in come over; what this one dropped, mirrored or marked is merely forwarded"))
		default:
			a := byPorts.get(strings.Join(ports, ","))
			a.name, a.rules = cmp.Or(a.name, e.key), append(a.rules, r.readRules(own, everything)...)
			e.finish(regexp.MustCompile(`^policy_desc$`))
			delete(rules, e.key)
		}
	}
	for _, list := range rules {
		for _, e := range list {
			r.leaveOut(e.line(), lost("its table is left out"))
		}
	}
	for _, ports := range byPorts.names {
		a := byPorts.items[ports]
		r.acls = append(r.acls, yamlfile.Mapping().WithText("name", a.name).With("ports", yamlfile.Scalars(strings.Split(ports, ",")...)).With("rules", yamlfile.List(a.rules...)))
	}
}

func (r *sonicReader) readRules(entries []entry, everything string) (rules []yamlfile.Value) {
	priorities := map[string]int{}
	for i, e := range entries {
		entries[i].fields = map[string]any{}
		for field, value := range e.fields {
			entries[i].fields[strings.ToUpper(field)] = value
		}
		priorities[e.key], _ = strconv.Atoi(entries[i].take("PRIORITY")) // with none it is last
	}
	slices.SortStableFunc(entries, func(a, b entry) int { return cmp.Compare(priorities[b.key], priorities[a.key]) })
	for _, e := range entries {
		if rule, bad := readRule(e, everything); bad != nil {
			r.leaveOut(e.line(), bad)
		} else {
			rules = append(rules, rule)
		}
	}
	return rules
}

func readRule(e entry, everything string) (rule yamlfile.Value, _ *loss) {
	keys := settings{}
	keys.set("action", map[string]string{"FORWARD": "permit", "ACCEPT": "permit", "DROP": "deny"}[strings.ToUpper(e.take("PACKET_ACTION"))])
	families := map[string]string{"2048": "0.0.0.0/0", "0X0800": "0.0.0.0/0", "IPV4ANY": "0.0.0.0/0", "34525": "::/0", "0X86DD": "::/0", "IPV6ANY": "::/0", "IP": "", "ANY": ""}
	for _, field := range slices.Sorted(maps.Keys(e.fields)) {
		value := e.take(field)
		if family, isIP := families[strings.ToUpper(value)]; isIP && (field == "ETHER_TYPE" || field == "IP_TYPE") {
			everything = cmp.Or(family, everything)
			continue
		} else if ruleKeys[field] == "" {
			return rule, lost("the whole rule is left out, as there is no match on %s; its packets are judged by the later ones", field)
		} else if prefix, err := netip.ParsePrefix(value); err == nil {
			value = prefix.Masked().String()
		}
		keys.set(ruleKeys[field], value)
	}
	if keys["action"].Absent() {
		return rule, lost("a rule can only permit or deny; its packets are judged by the later ones")
	}
	if keys["source"].Absent() && keys["destination"].Absent() {
		keys.set("destination", everything)
	}
	rule = keys.spell(yamlfile.Mapping(), "action", "protocol", "source", "source-ports", "destination", "destination-ports", "dscp")
	_, rule.Comment, _ = strings.Cut(e.key, "|")
	return rule, nil
}
